"""A run in progress, for each kind of kernel."""
