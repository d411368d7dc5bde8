"""The second rule: multipliers on the linking rows, and an exact oracle for each block."""
