"""What each solver calls things, and how to call it."""
