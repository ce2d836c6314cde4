"""Tables of options checked against a pydantic model, with messages in the user's terms."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from thzcal._base.exceptions import InputError
from thzcal._base.text import suggestion

Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], table: Mapping[str, Any], section: str = "") -> Model:
    try:
        return model.model_validate(table)
    except ValidationError as failure:
        # A misspelt key also leaves its true one missing, and the spelling is the news.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    keys = [str(key) for key in error["loc"] if isinstance(key, str) and key.isprintable()]
    place = ".".join(filter(None, [section, *keys]))
    if error["type"] == "extra_forbidden":
        problem = f"unknown key; {suggestion(str(error['loc'][-1]), _keys_beside(model, keys))}"
    elif error["type"] == "missing":
        problem = "is missing; add it"
    elif error["type"] == "value_error":
        problem = error["msg"].removeprefix("Value error, ")
    elif error["type"] in ("model_type", "dict_type"):
        problem = "must be a table, under a [heading] or in { braces }"
    else:
        problem = (
            f"{error['msg'].replace('Input should', 'must')}, not {str(error['input'])[:60]!r}"
        )
    raise InputError(f"{place}: {problem}" if place else problem)


def _keys_beside(model: Any, keys: list[str]) -> list[str]:
    for key in keys[:-1]:
        kind = model.model_fields[key].annotation
        model = next(k for k in (kind, *get_args(kind)) if hasattr(k, "model_fields"))
    return list(model.model_fields)
