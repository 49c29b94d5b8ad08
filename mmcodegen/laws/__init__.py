"""Completing the laws that a problem declares, and discovering others."""
