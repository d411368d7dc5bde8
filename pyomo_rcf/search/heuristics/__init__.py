"""Ways to good solutions. They prove nothing, and each of their points is checked."""
