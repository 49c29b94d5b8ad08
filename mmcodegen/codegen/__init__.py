"""Passes over the graph, and the printing of C. Nothing here knows SymPy."""
