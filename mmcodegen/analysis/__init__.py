"""All of `check`: a scheme's truncation error, its limit and its stability."""
