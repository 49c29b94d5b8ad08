"""Completing and verifying the conservation laws of a problem."""

from mmcodegen.laws.completion.laws import complete_laws

__all__ = ["complete_laws"]
