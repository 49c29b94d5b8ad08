"""A pickle names its classes by their module, and this was theirs."""

from mmcodegen.analysis.report import Report, Zero

__all__ = ["Report", "Zero"]
