"""The trusted base: multipliers in, proven bounds out. It imports nothing else of ours."""
