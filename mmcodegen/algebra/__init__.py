"""Calculus and algebra on graphs. Nothing here knows SymPy, or any one scheme."""
