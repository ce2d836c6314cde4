"""The analyzer, the board and any positioner together: opened, retried and always closed."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, cast

import numpy as np

from thzcal._acquire.drivers import Role, description, driver_class
from thzcal._acquire.lent import lent_to
from thzcal._acquire.motion import Direction, Motion
from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.signals import STOP_SIGNALS
from thzcal._base.units import located
from thzcal._bench.bench import Bench
from thzcal._core.frequency import locate, same_axis
from thzcal._core.protocols import Analyzer, Board, Positioner
from thzcal._core.stages import ArrayState

log = logging.getLogger("thzcal")
traffic = logging.getLogger("thzcal.traffic")

_PAUSES_S = (0.0, 0.3, 1.5)
_FREE_FAULTS, _READINGS_PER_FAULT = 30, 8


class Instruments:
    def __init__(self, bench: Bench, roles: tuple[Role, ...] = ()) -> None:
        """Without `roles`, all that the bench has."""
        if not roles:
            roles = ("analyzer", "board")
            if bench.file.positioner:
                roles += ("positioner",)
        self._bench, self._description = bench, description(bench)
        self._makers = {role: _maker(bench, role) for role in roles}
        self._open: dict[Role, Analyzer | Board | Positioner] = {}
        self._motion: Motion | None = None
        self._busy: Role = roles[0]
        self._readings = 0
        self.reconnections = 0
        self.frequency_hz: Reals = np.zeros(0)
        self.identities: dict[str, str] = {}

    @contextmanager
    def connected(self) -> Iterator[None]:
        try:
            for role in self._makers:
                self._retrying(partial(self._connect, role), role)
            yield
            if self._motion and self._motion.moves:
                self.move(self._bench.setup.probe.direction_deg)
        except BaseException:
            if self._motion:
                with _uninterrupted():
                    self._motion.stop()
            with suppress(BenchFault):  # it has been logged, and the first failure is the news
                self._close()
            raise
        self._close()

    @property
    def _analyzer(self) -> Analyzer:
        return cast(Analyzer, self._open["analyzer"])

    @property
    def simulated(self) -> bool:
        return any("thzcal-sim" in identity for identity in self.identities.values())

    @property
    def power_only(self) -> bool:
        return bool(getattr(self._analyzer, "power_only", False))

    def read(self, state: ArrayState) -> Complexes:
        """From where the last move ended; before any move, from `probe.direction`."""
        if self._motion and self._motion.direction_deg is None:
            self.move(self._bench.setup.probe.direction_deg)
        self._readings += 1
        values = np.asarray(self._retrying(lambda: self._read(state), "board"))
        if self._motion:
            self._motion.confirm()
        return values

    @property
    def board_channels(self) -> list[int]:
        """Each element's one channel, if the board is a built-in one that has a map of them."""
        board = self._open.get("board")
        built_in = type(board).__module__.startswith("thzcal_drivers.")
        channels = np.asarray(getattr(board, "channels", []) if built_in else [])
        return [] if self._bench.setup.controls.pair else list(channels.tolist())

    @property
    def has_positioner(self) -> bool:
        return "positioner" in self._makers

    @property
    def direction_deg(self) -> Direction | None:
        """As read back after the last move; None without a positioner."""
        return self._motion.direction_deg if self._motion else None

    def reaches(self, direction_deg: Direction | Reals) -> bool:
        return self._motion is not None and self._motion.reaches(direction_deg)

    def check_path(self, directions_deg: Iterable[Direction] | Reals) -> None:
        """Raises InputError unless the positioner reaches them all. Nothing moves."""
        assert self._motion
        with located(self._bench.path):
            self._motion.check_path(directions_deg)

    def move(self, direction_deg: Direction | Reals) -> Direction:
        """Gives the direction read back, once the stage has settled. A repeat moves nothing."""
        assert self._motion
        arrived = self._motion.move(direction_deg)
        self._description["last_move"] = (self._motion.moves, arrived)  # the simulator follows it
        return arrived

    def leave_on(self, state: ArrayState) -> None:
        """Set the board and let go of it. `close` would put it in its safe state."""

        def apply() -> None:
            self._apply(state)
            self._call("board", "confirm")

        self._retrying(apply, "board")
        self._call("board", "detach")
        del self._open["board"]

    def reconnect(self, role: Role) -> None:
        """As after a fault."""
        self._retrying(partial(self._reconnect, role), role)

    def _connect(self, role: Role) -> None:
        if role in self._open:
            return
        with located(self._bench.path):
            driver = self._makers[role]()
            self._open[role] = driver
            self._call(role, "prepare", self._description)
        identity = getattr(driver, "identity", None) or getattr(self._bench.file, role).driver
        self.identities[role] = str(identity() if callable(identity) else identity)
        if role == "analyzer":
            self._configure()
        if role == "positioner":
            self._motion = Motion(driver)
            self.check_path([self._bench.setup.probe.direction_deg])

    def _configure(self) -> None:
        wanted, converter = self._bench.frequency_hz, self._bench.setup.converter
        asked = converter.intermediate_hz(wanted) if converter else wanted.copy()
        used = np.atleast_1d(np.asarray(self._analyzer.configure(asked), float))
        if used.ndim != 1 or not used.size or not (np.diff(used, prepend=0) > 0).all():
            raise BenchFault("the analyzer's configure() must return rising frequencies in Hz")
        if converter:
            used = converter.radiated_hz(used)
        if self.frequency_hz.size and not same_axis(used, self.frequency_hz):
            raise BenchFault("the analyzer came back with other frequencies")
        try:
            locate(used, self._bench.setup.frequency_hz)
        except InputError as error:
            how = ", once converter.lo is allowed for" if converter else ""
            raise BenchFault(f"the analyzer did not take the sweep{how}: {error}") from None
        if not self.frequency_hz.size and not same_axis(used, wanted):
            log.warning("The analyzer moved the sweep; the frequencies that it reports are used.")
        self.frequency_hz = used

    def _call(self, role: Role, hook: str, *arguments: object) -> None:
        self._busy = role
        if method := getattr(self._open[role], hook, None):
            method(*arguments)

    def _apply(self, state: ArrayState) -> None:
        bench = self._bench
        if not bench.allows_all(state.settings):
            raise InputError(f"a setting lies outside {bench.limits_in_words}; none was sent")
        driven = bench.setup.driven if bench.setup.wiring else slice(None)
        settings, enabled = (
            bench.setup.controls.for_board(state.settings[driven]),
            state.enabled[driven].copy(),
        )
        if traffic.isEnabledFor(logging.DEBUG):
            traffic.debug("apply %s, enabled %s", settings.tolist(), enabled.astype(int).tolist())
        self._call("board", "apply", settings, enabled)

    def _read(self, state: ArrayState) -> Complexes:
        self._apply(state)
        self._busy = "analyzer"
        values = np.array(self._analyzer.measure(), complex, ndmin=1)
        traffic.debug("measured %s", values)
        if values.shape != self.frequency_hz.shape:
            raise ValueError(
                f"it gave {values.size} values for {self.frequency_hz.size} frequencies"
            )
        if not np.abs(values).max() < 1e30:
            raise ValueError("it gave a value that is not a number")
        if self.power_only and values.imag.any():
            raise BenchFault("the analyzer has power_only = True, but its readings are complex")
        self._call("board", "confirm")
        converter = self._bench.setup.converter
        return converter.field(values) if converter else values

    def _retrying(self, action: Callable[[], Any], first: Role) -> Any:
        failed: Role | None = None
        for pause_s in (*_PAUSES_S, None):
            try:
                if failed:
                    self._reconnect(failed)
                self._busy = first
                return action()
            except (InputError, BenchFault):
                raise
            except Exception as error:
                failed, cause = self._busy, str(error) or type(error).__name__
                self.reconnections += 1
                worn_out = self.reconnections > _FREE_FAULTS + self._readings / _READINGS_PER_FAULT
                if pause_s is None or worn_out:
                    raise BenchFault(f"the {failed} keeps failing: {cause}") from error
                log.warning("The %s failed (%s); connecting again.", failed, cause)
                time.sleep(pause_s)
        raise AssertionError

    def _reconnect(self, role: Role) -> None:
        self._busy = role
        if role in self.identities and hasattr(self._open.get(role), "reconnect"):
            self._call(role, "reconnect")
            if role == "analyzer":
                self._configure()
            return
        driver = self._open.pop(role, None)
        if driver is not None and lent_to(self._bench, role) is None:  # no other could be made
            with suppress(Exception):
                driver.close()
        self._connect(role)

    def _close(self) -> None:
        unsafe = None
        with _uninterrupted():
            for role in sorted(self._makers, key=lambda role: role != "board"):
                try:
                    if role in self._open:
                        self._open.pop(role).close()
                    elif role == "board" and role in self.identities and len(self._makers) > 1:
                        raise ConnectionError("it could not be opened again")
                except Exception as error:
                    if role == "board":
                        unsafe = (
                            f"the board's safe state was NOT reached ({error}); check its outputs"
                        )
                        log.error("%s%s.", unsafe[0].upper(), unsafe[1:])
                    elif role == "positioner":
                        log.warning("The positioner was not closed properly (%s).", error)
                    else:
                        log.warning("The analyzer's sweep settings were not restored (%s).", error)
        if unsafe:
            raise BenchFault(unsafe)


def _maker(bench: Bench, role: Role) -> Callable[[], Any]:
    if (lent := lent_to(bench, role)) is not None:
        return lambda: lent
    kind, options = driver_class(bench, role)
    return partial(kind, **options)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not cut the way to the safe state short."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, signal.SIG_IGN) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
