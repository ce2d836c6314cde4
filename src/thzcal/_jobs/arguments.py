"""Arguments as users give them, to a command or to a function."""

import os
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, TypeAlias

from thzcal._base.units import located

FilePath: TypeAlias = str | os.PathLike[str]
Direction: TypeAlias = str | Sequence[float]
Result: TypeAlias = dict[str, Any]

_LOWEST_BARE_HZ = 1e6


def parsed(option: str, parse: Callable[..., Any], value: object, *context: object) -> Any:
    """None stays None. An error names the option."""
    with located(option):
        return None if value is None else parse(value, *context)


def frequency_as_text(frequency: str | float | None) -> str | None:
    """A bare number is in Hz. One that is too low for that is left to be refused."""
    if isinstance(frequency, Real) and float(frequency) >= _LOWEST_BARE_HZ:
        return f"{float(frequency)!r}Hz"
    return None if frequency is None else str(frequency)


def array_as_text(array: FilePath | tuple[int, int] | None) -> str | None:
    if isinstance(array, tuple | list):
        return "x".join(map(str, array))
    return None if array is None else str(array)
