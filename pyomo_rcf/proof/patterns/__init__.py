"""Blocks with many rows of their own: merged where identical, and compiled to diagrams."""
