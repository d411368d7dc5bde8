"""What the local searches have in common."""

# A compiled loop counts the entries that it reads, and reads one in about five nanoseconds.
WORK_AN_ENTRY = 1 / 200
# The most that a later attempt changes a guiding value by, as a share, so that attempts differ.
NOISE = 0.3
