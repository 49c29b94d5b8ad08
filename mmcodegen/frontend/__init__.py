"""From SymPy to a `Model`, passes from `Model` to `Model`, and the way back to SymPy."""
