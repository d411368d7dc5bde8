"""Turns the engine's work into a tree's moves. Nothing here is trusted: the checker has the say."""
