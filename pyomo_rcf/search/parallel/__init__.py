"""One tree on several cores. A node is mostly Python, so each core gets a process of its own."""
