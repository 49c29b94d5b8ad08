"""From C sources to a loaded extension: the compiler, the cache and packages on disk."""
