"""Calculus on expression graphs that goes beyond the plain derivative."""
