"""The tasks that find incumbents and close the gap, and the scheduler that gives them turns."""
