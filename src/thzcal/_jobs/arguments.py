"""Arguments as users give them, to a command or to a function."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from thzcal._base.units import located

FilePath: TypeAlias = str | os.PathLike[str]
Direction: TypeAlias = str | Sequence[float]
Result: TypeAlias = dict[str, Any]


def parsed(option: str, parse: Callable[..., Any], value: object, *context: object) -> Any:
    """None stays None. An error names the option."""
    with located(option):
        return None if value is None else parse(value, *context)
