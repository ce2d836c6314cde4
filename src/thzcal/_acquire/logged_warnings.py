"""Warnings that drivers and readers log, gathered for the record however quiet the logger is."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_MOST_WARNINGS = 200
_TOO_MANY = f"There were more than {_MOST_WARNINGS} warnings; the rest went only to the log."


class _Collector(logging.Handler):
    """One serves all the jobs of a process, since they share the logger's level."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._logger = logging.getLogger("thzcal")
        self._jobs: list[tuple[int, list[str]]] = []
        self._changing = threading.Lock()
        self._users_level, self._heard_from = logging.NOTSET, logging.NOTSET

    def join(self, texts: list[str]) -> None:
        with self._changing:
            if not self._jobs:
                self._users_level = self._logger.level
                self._heard_from = self._logger.getEffectiveLevel()
                if self._heard_from > logging.WARNING:
                    self._logger.setLevel(logging.WARNING)
                    self._logger.addFilter(self._collect_unheard)
                self._logger.addHandler(self)
            self._jobs = [*self._jobs, (threading.get_ident(), texts)]

    def leave(self, texts: list[str]) -> None:
        with self._changing:
            self._jobs = [job for job in self._jobs if job[1] is not texts]
            if not self._jobs:
                self._logger.removeHandler(self)
                if self._heard_from > logging.WARNING:
                    self._logger.removeFilter(self._collect_unheard)
                    self._logger.setLevel(self._users_level)

    def emit(self, record: logging.LogRecord) -> None:
        self._collect(record)
        # Being a handler must not silence a program that has set up none.
        alone = self._logger.handlers == [self] and not logging.getLogger().handlers
        if alone and logging.lastResort and record.levelno >= self._heard_from:
            logging.lastResort.handle(record)

    def _collect_unheard(self, record: logging.LogRecord) -> bool:
        if record.levelno >= self._heard_from:
            return True
        self._collect(record)
        return False

    def _collect(self, record: logging.LogRecord) -> None:
        if not getattr(record, "for_the_record", True):
            return
        jobs = self._jobs
        # A driver's own thread belongs to no job in particular.
        own = [job for job in jobs if job[0] == threading.get_ident()]
        for _, texts in own or jobs:
            text = record.getMessage()
            if text not in texts and _TOO_MANY not in texts:
                texts.append(text if len(texts) < _MOST_WARNINGS else _TOO_MANY)


_COLLECTOR = _Collector()


@contextmanager
def logged_warnings(into: list[str] | None = None) -> Iterator[list[str]]:
    texts = [] if into is None else into
    _COLLECTOR.join(texts)
    try:
        yield texts
    finally:
        _COLLECTOR.leave(texts)
