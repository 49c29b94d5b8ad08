"""Completing and verifying the conservation laws of a problem."""

from mmcodegen.method.completion.laws import complete_laws

__all__ = ["complete_laws"]
