"""Finding conservation laws from the equations alone."""

from mmcodegen.laws.discovery.search import discover

__all__ = ["discover"]
