"""The routes of a solve: on cores, or on the user's own model."""
