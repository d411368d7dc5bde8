"""Pyomo in and out: reading a model, changing it, and changing it back."""
