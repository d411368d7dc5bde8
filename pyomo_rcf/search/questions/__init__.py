"""Past the optimum: the next best solutions, what if, and why there is none."""
