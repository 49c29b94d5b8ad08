"""From a `Model` to a `Discrete` scheme, with one folder for each family."""
