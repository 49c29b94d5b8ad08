"""Running a built kernel. Nothing here imports SymPy."""
