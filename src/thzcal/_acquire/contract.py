"""A bench's drivers, tried against what every job relies on.

All goes through `Instruments`, so the bench file's limits hold as in any job. Readings are compared
by their levels, which also suits a receiver with no steady phase.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from thzcal._acquire.drivers import Role
from thzcal._acquire.instruments import Instruments
from thzcal._acquire.motion import apart_deg
from thzcal._acquire.recorder import Progress
from thzcal._base.arrays import Reals, ratio
from thzcal._base.exceptions import BenchFault
from thzcal._bench.bench import Bench
from thzcal._core.stages import ArrayState
from thzcal._methods import settling

_STATES, _HOLD = 16, 5
_LEAST_CONTRAST = 3.0  # states must differ by this many times the scatter of one reading
_MOST_CHANGE = 0.5  # of the states' spread; unrelated readings would differ by 1.4
_STEP_DEG = 5.0


@dataclass(frozen=True)
class Clause:
    name: str
    outcome: Literal["ok", "doubt", "FAILED", "not tried"]
    seen: str


def _clause(name: str, holds: bool, seen: str, advice: str) -> Clause:
    return Clause(name, "ok", seen) if holds else Clause(name, "FAILED", f"{seen}. {advice}")


class Trial:
    def __init__(self, bench: Bench, progress: Progress | None = None) -> None:
        self._bench, self._progress = bench, progress
        self._instruments = Instruments(bench)
        self._on = np.ones(bench.hardware.elements, bool)
        rng = np.random.default_rng(0)
        drawn = rng.choice(bench.settings, (_STATES, len(self._on)))
        self._states = [ArrayState(settings, self._on) for settings in drawn]
        self.doing = "Open"
        """The clause that a bench fault would belong to."""

    def clauses(self) -> Iterator[Clause]:
        instruments = self._instruments
        with instruments.connected():
            names = "; ".join(f"{role} {name}" for role, name in instruments.identities.items())
            yield Clause("Open", "ok", names)
            yield self._range()
            self.doing = "Fresh"
            held = self._levels(self._states, _HOLD)
            yield _fresh(held)
            responds = _responds(held)
            yield responds
            if responds.outcome == "ok":
                yield _settled(held)
                yield from self._repeats(held[:, -1])
            yield _clause(
                "Calls",
                not instruments.reconnections,
                f"{instruments.reconnections} failed and were tried again",
                "The log has each error",
            )
            self.doing = "Close"
        yield Clause(
            "Close", "ok", "nothing was raised; see for yourself that the outputs are safe"
        )

    def _levels(self, states: list[ArrayState], hold: int = 1) -> Reals:
        """(states, hold, F)."""
        readings = []
        for state in states:
            for _ in range(hold):
                readings.append(self._instruments.read(state))
                if self._progress:
                    self._progress(self.doing.lower(), len(readings), hold * len(states))
        values = np.reshape(readings, (len(states), hold, -1))
        return np.asarray(values.real if self._instruments.power_only else np.abs(values))

    def _range(self) -> Clause:
        self.doing = "Range"
        pair = self._bench.setup.controls.pair
        ends = pair.corners if pair else self._bench.settings[[0, -1]]
        self._levels([ArrayState(np.full(len(self._on), end), self._on) for end in ends])
        count = len(self._instruments.frequency_hz)
        seen = f"the lowest and highest settings were taken, and gave {count} finite values each"
        return Clause("Range", "ok", seen)

    def _repeats(self, first: Reals) -> Iterator[Clause]:
        """Do the same states read as before, whatever has happened since?"""
        yield self._again("Repeats", first, "in a second pass", "Look for drift, or for hysteresis")
        if self._bench.hardware.can_switch_off:
            yield self._off(first)
        roles: tuple[Role, ...] = ("analyzer", "board")
        for role in roles:
            self.doing = "Reconnect"
            self._instruments.reconnect(role)
            advice = "After a fault, a run would go on with wrong readings"
            yield self._again("Reconnect", first, f"with the {role} opened again", advice)
        if self._instruments.has_positioner:
            yield from self._moves(first)

    def _again(self, name: str, first: Reals, when: str, advice: str) -> Clause:
        self.doing = name
        change = _rms(self._levels(self._states)[:, 0] - first) / _spread(first)
        seen = f"{when}, readings changed by {100 * change:.0f}% of the spread between states"
        return _clause(name, change <= _MOST_CHANGE, seen, advice)

    def _off(self, first: Reals) -> Clause:
        self.doing = "Off"
        off = self._levels([ArrayState(state.settings, ~self._on) for state in self._states])
        share = _spread(off[:, 0]) / _spread(first)
        seen = f"switched off, the settings still have {100 * share:.0f}% of their effect"
        advice = "apply() must heed `enabled`, or shifter.can_switch_off must be false"
        return _clause("Off", share <= _MOST_CHANGE, seen, advice)

    def _moves(self, first: Reals) -> Iterator[Clause]:
        self.doing, instruments = "Move", self._instruments
        home = theta, phi = self._bench.setup.probe.direction_deg
        near = [(theta + _STEP_DEG, phi), (theta - _STEP_DEG, phi)]
        if not theta:
            near += [(_STEP_DEG, 90.0), (_STEP_DEG, 270.0)]
        target = next((each for each in near if instruments.reaches(each)), None)
        if target is None:
            yield Clause(
                "Move", "not tried", f"nothing {_STEP_DEG:g} deg from the probe is in reach"
            )
            return
        miss_deg = apart_deg(instruments.move(target), target)
        yield Clause("Move", "ok", f"{_STEP_DEG:g} deg away, it reads back {miss_deg:.2f} deg off")
        instruments.move(home)
        yield self._again("Return", first, "back at the start", "Look for backlash or lost steps")


def tried(bench: Bench, progress: Progress | None = None) -> Iterator[Clause]:
    """Each clause as it is settled. A bench fault fails the clause in hand, and is the end."""
    trial = Trial(bench, progress)
    try:
        yield from trial.clauses()
    except BenchFault as fault:
        logging.getLogger("thzcal.traffic").debug("The fault in full:", exc_info=fault)
        yield Clause(trial.doing, "FAILED", str(fault))


def _fresh(held: Reals) -> Clause:
    same = (held[:, -1] == held[:, -2]).all(-1).sum()
    seen = f"{same} of {len(held)} repeated readings were the same to the last bit"
    if same < len(held):
        return Clause("Fresh", "ok", seen)
    advice = "measure() may be handing back an old sweep, or the receiver has too few digits"
    return Clause("Fresh", "doubt", f"{seen}: {advice}")


def _responds(held: Reals) -> Clause:
    noise = _rms(held[:, -1] - held[:, -2]) / math.sqrt(2)
    spread = _spread(held[:, -1])
    seen = "every reading was the same"
    if spread or noise:
        seen = "the readings follow the settings, with no scatter"
    if noise:
        seen = f"states differ by {float(ratio(spread, noise)):.3g} times the scatter of a reading"
    advice = "Check the array's power, that apply() reaches it, and that measure() sweeps afresh"
    return _clause("Responds", spread > _LEAST_CONTRAST * noise, seen, advice)


def _settled(held: Reals) -> Clause:
    share = settling.unsettled_share(held + 0j)
    if share >= settling.TOO_UNSETTLED:
        return Clause("Settled", "FAILED", settling.lag_fault(share))
    if share:
        return Clause("Settled", "doubt", settling.unsettled_warning(share).text)
    return Clause("Settled", "ok", "the first reading after a change is like the later ones")


def _rms(values: Reals) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _spread(levels: Reals) -> float:
    """The RMS of levels (states, F) about each frequency's mean."""
    return _rms(levels - levels.mean(0))
