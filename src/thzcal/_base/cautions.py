"""Warnings that reach a job's result as well as the log, whatever the logger's level."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


def warn(text: str) -> None:
    if not _quiet.get():
        logging.getLogger("thzcal").warning("%s", text)
    for collector in _collectors.get():
        collector.append(text)


@contextmanager
def collected(quietly: bool = False) -> Iterator[list[str]]:
    """The texts that `warn` is given inside. If `quietly`, they go nowhere else."""
    texts: list[str] = []
    token = _collectors.set((texts,) if quietly else (*_collectors.get(), texts))
    was_quiet = _quiet.set(quietly or _quiet.get())
    try:
        yield texts
    finally:
        _quiet.reset(was_quiet)
        _collectors.reset(token)
