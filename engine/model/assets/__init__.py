"""One module for each asset: `equations` states a step in Pyomo, and `fill` gives a case's numbers."""
