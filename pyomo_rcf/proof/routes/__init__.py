"""What order rows and flows imply for the arcs of a graph. docs/routes.md has the proofs."""
