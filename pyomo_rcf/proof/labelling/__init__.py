"""Routes as patterns: the best by labels, each arc's threshold, and all within a gap."""
