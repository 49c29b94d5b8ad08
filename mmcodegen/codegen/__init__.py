"""The expression graph, its passes, and the printing of C. Nothing here knows SymPy."""
