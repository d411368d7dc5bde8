"""What `rcf.fix` returns, and its stored form."""
