"""Gauss collocation, derived for ODEs."""
