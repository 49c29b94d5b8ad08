"""Centred differences, derived for PDEs."""
