"""Warnings that reach a job's result as well as the log, whatever the logger's level."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def warn(text: str) -> None:
    logging.getLogger("thzcal").warning("%s", text)
    for collector in _collectors.get():
        collector.append(text)


@contextmanager
def collected() -> Iterator[list[str]]:
    """The texts that `warn` is given inside."""
    texts: list[str] = []
    token = _collectors.set((*_collectors.get(), texts))
    try:
        yield texts
    finally:
        _collectors.reset(token)
