"""Explanations, tables, plots and progress."""
