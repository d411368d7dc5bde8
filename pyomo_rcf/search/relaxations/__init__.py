"""What bounds a node of the tree. Each puts its multipliers through a rule of `proof`."""
