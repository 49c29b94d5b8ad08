"""What a scheme really does: its truncation error, its limit and its stability."""
