"""Finding conservation laws from the equations alone."""

from mmcodegen.method.discovery.search import discover

__all__ = ["discover"]
