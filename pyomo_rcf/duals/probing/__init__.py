"""The engine behind `exact` and `strong`: push a column, re-solve, and offer the dual."""
