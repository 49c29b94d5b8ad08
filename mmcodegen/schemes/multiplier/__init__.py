"""The multiplier method, for laws that were discretised by hand."""
