"""The engine "python": a reference for the solvers in C, over the same compiled kernels."""
