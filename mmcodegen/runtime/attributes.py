"""Attributes of a `Dataset` that are dicts to a program, and JSON text in a NetCDF file.

Released programs index them, but xarray writes only text and numbers. The conversion lies in the
value, since `where`, `astype` and `merge` do not keep a subclass of `Dataset`.
"""

import inspect
import json
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def for_xarray(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {key: JsonDict(v) if isinstance(v, Mapping) else v for key, v in attrs.items()}


@numbers.Number.register  # of the types that xarray lets through, the only one that a dict can join
class JsonDict(dict[str, Any]):
    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """This is how the NetCDF-4 writers read an attribute."""
        return np.array(json.dumps(self).encode(), dtype)

    def __array_function__(
        self, function: Callable[..., Any], types: Any, args: Any, kwargs: dict[str, Any]
    ) -> Any:
        """The classic formats use `atleast_1d`, and would cut an array of one text to a letter."""
        if function is np.atleast_1d:
            return _Characters(self.__array__().item())
        keywords = {key: _plain(value) for key, value in kwargs.items()}
        return inspect.unwrap(function)(*map(_plain, args), **keywords)


class _Characters(np.bytes_):  # type: ignore[misc]
    dtype = np.dtype("S1")  # the only type of text that SciPy's writer knows


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, JsonDict) else value
