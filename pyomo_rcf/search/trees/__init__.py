"""Depth-first searches in which only the rules of `proof` close a node."""
