"""Cells, the domain that they form, and how it is cut into boxes."""
