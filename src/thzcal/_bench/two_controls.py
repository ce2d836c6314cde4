"""A bench file's second control and its taper, and what they cannot go with."""

from pathlib import Path

import numpy as np

from thzcal._antenna.directivity import Antenna
from thzcal._antenna.groups import Groups
from thzcal._base.arrays import Indices, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.units import located
from thzcal._bench.schema import BenchFile, GainSection, ShifterSection
from thzcal._bench.taper import is_uniform, taper_from
from thzcal._core.pair import MOST_VOLTS, NARROWEST_SPAN_V, Control, Pair

_FEWEST_ANALOG_PHASES = 4
_SAME_AMPLITUDE = 0.01


def pair_of(file: BenchFile) -> Pair | None:
    shifter, is_iq = file.shifter, file.shifter.kind == "iq"
    if not (is_iq or file.gain):
        if shifter.feedthrough is not None:
            raise InputError('shifter.feedthrough: is for two controls: [gain], or kind = "iq"')
        return None
    if reason := _obstacle(file):
        raise InputError(reason)
    first = _control(shifter, "shifter")
    if file.gain:
        return Pair("gain", first, _control(file.gain, "gain"))
    return Pair("iq", first, first)


def _obstacle(file: BenchFile) -> str | None:
    shifter = file.shifter
    if shifter.kind != "iq":
        if shifter.volts and shifter.volts.steps < _FEWEST_ANALOG_PHASES:
            return f"shifter.volts.steps: with [gain], at least {_FEWEST_ANALOG_PHASES} are needed"
        return None
    if file.gain:
        return (
            '[gain] with shifter.kind = "iq" makes three controls, and thzcal sets two. I and Q '
            "set the amplitude themselves, so hold the gain fixed and leave [gain] out"
        )
    if shifter.multiplier != 1:
        return (
            'shifter.multiplier: a multiplier runs saturated, so with kind = "iq" the amplitude '
            "would not follow I and Q"
        )
    if shifter.curve:
        return 'shifter.curve: is the curve of one phase control, which kind = "iq" does not have'
    return None


def _control(section: ShifterSection | GainSection, name: str) -> Control:
    if not (volts := section.volts):
        return Control(section.bits)
    if max(-volts.min, volts.max) > MOST_VOLTS or volts.max - volts.min < NARROWEST_SPAN_V:
        raise InputError(
            f"{name}.volts: with two controls, each must lie within {MOST_VOLTS:g} V and span at "
            f"least {NARROWEST_SPAN_V:g} V"
        )
    control = Control(None, (volts.min, volts.max), volts.steps)
    if len(set(control.levels.tolist())) < volts.steps:
        raise InputError(f"{name}.volts: with two controls, steps are at least 10 uV apart")
    return control


def taper_of(file: BenchFile, antenna: Antenna, folder: Path) -> Reals | None:
    """None where the amplitudes are the array's own: equal, or those of its feed."""
    text, can_taper = file.tolerance.taper, bool(file.gain) or file.shifter.kind == "iq"
    if text is None or (is_uniform(text) and not (can_taper and file.feed)):
        return None
    with located("tolerance.taper"):
        if not can_taper:
            raise InputError(
                "phase shifters alone cannot set amplitudes; a taper needs [gain], or "
                'shifter.kind = "iq"'
            )
        groups = antenna.groups
        if groups and groups.kind != "group" and not Path(text).suffix[1:].isalpha():
            return _across(groups, taper_from(text, antenna.channels, folder), antenna)
        taper = taper_from(text, antenna.geometry, folder)
        if groups:
            _check_shared(taper / _light(antenna), groups.control)
    return taper


def _across(groups: Groups, line: Reals, antenna: Antenna) -> Reals:
    """Columns or rows whose sums follow the `line`, each lit along its length as it is."""
    light = np.ones(antenna.geometry.size) * _light(antenna)
    return np.asarray(light * (line / groups.summed(light))[groups.control])


def _light(antenna: Antenna) -> Reals | float:
    return antenna.feed.illumination(antenna.geometry) if antenna.feed else 1.0


def _check_shared(factors: Reals, control: Indices) -> None:
    """A control scales all of its elements alike."""
    one_of_each = np.zeros(control.max() + 1)
    one_of_each[control] = factors
    if not np.allclose(factors, one_of_each[control], rtol=_SAME_AMPLITUDE, atol=0):
        raise InputError(
            "elements that share a control cannot be scaled apart. Give a CSV of "
            "element,amplitude that scales each group as a whole"
        )
