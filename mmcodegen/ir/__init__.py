"""What the compiler's stages hand each other: the graph, `Model` and `Discrete`."""
