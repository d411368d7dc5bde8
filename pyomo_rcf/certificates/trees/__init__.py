"""The checker's part for a tree: a list of moves, each of which keeps a solution for every one."""
