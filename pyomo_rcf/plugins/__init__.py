"""The transformation and the solver, as Pyomo's factories hand them out."""
