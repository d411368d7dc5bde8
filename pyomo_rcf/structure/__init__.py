"""What the rows suggest. A finder only proposes: `proof` admits what is true."""
