"""HiGHS, the decomposition and the methods."""
