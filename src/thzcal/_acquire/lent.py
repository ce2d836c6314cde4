"""Drivers that the caller has opened, in place of the bench file's sections."""

import inspect
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pydantic import Field

from thzcal._base.exceptions import InputError
from thzcal._bench.bench import Bench
from thzcal._bench.schema import DriverSection
from thzcal._core.protocols import lacking_methods

log = logging.getLogger("thzcal")


class Lent:
    """A driver that cannot be made again, and so is closed only once."""

    def __init__(self, driver: Any) -> None:
        self._driver, self._given_back = driver, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._driver, name)

    @property
    def class_name(self) -> str:
        """As a bench file would name it, so that a run can be resumed either way."""
        return f"{type(self._driver).__module__}:{type(self._driver).__qualname__}"

    def detach(self) -> None:
        """After `steer`, closing it would end the beam."""
        if hasattr(self._driver, "detach"):
            self._driver.detach()
        self._given_back = True

    def close(self) -> None:
        if not self._given_back:
            self._given_back = True
            self._driver.close()


@contextmanager
def lending(**drivers: object) -> Iterator[dict[str, Lent]]:
    """By role. Those that the job did not close, as when it refused its input, are closed here."""
    given = {role: driver for role, driver in drivers.items() if driver is not None}
    one_each = {id(driver): Lent(driver) for driver in given.values()}  # one may have two roles
    lent = {role: one_each[id(driver)] for role, driver in given.items()}
    try:
        for role, driver in given.items():
            if inspect.isclass(driver):
                raise InputError(f"{role}=: give an object, not the class {driver.__name__}")
            if missing := lacking_methods(driver, role):
                raise InputError(f"{role}=: {lent[role].class_name} has no method {missing}")
        yield lent
    finally:
        for role in sorted(lent, key=lambda role: role != "board"):
            if hasattr(given[role], "close") and not inspect.isclass(given[role]):
                _close(lent[role], role)


def _close(driver: Lent, role: str) -> None:
    """Whatever ended the job is the news, so this only logs."""
    try:
        driver.close()
    except Exception as error:
        log.error("The %s was NOT closed (%s); check that it is safe.", role, error)


class LentSection(DriverSection):
    lent: Any = Field(exclude=True)


def with_drivers(bench: Bench, lent: Mapping[str, Lent]) -> Bench:
    sections = {role: LentSection(driver=each.class_name, lent=each) for role, each in lent.items()}
    return replace(bench, file=bench.file.model_copy(update=sections))


def lent_to(bench: Bench, role: str) -> Lent | None:
    section = getattr(bench.file, role)
    return section.lent if isinstance(section, LentSection) else None
