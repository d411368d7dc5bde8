"""Finds graphs in the arrays, and violated cuts in a point. It only proposes."""
