"""The multiplier method: from a spec to a discrete system."""
