"""Finds blocks with many rows of their own, and their copies. It only proposes them."""
