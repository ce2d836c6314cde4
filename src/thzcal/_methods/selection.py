"""Which method a bench gets. `calibrate` and `check` both ask here."""

import math
from dataclasses import dataclass, replace

from thzcal._methods import coded, power, quick, rev, single
from thzcal._methods.method import Hardware, Method
from thzcal._methods.planning import FEWEST_SPREAD_STATES
from thzcal._methods.registry import METHODS

_FEW_ELEMENTS = 16  # below this, reading them all at once gains too little
_PREFER_SINGLE = 1.63  # it assumes less, and tells dead from stuck, so it wins a close race


@dataclass(frozen=True)
class Selection:
    method: Method
    reason: str


NO_PHASE = Selection(rev.METHOD, "the analyzer has no steady phase")
POWER_ONLY = Selection(power.METHOD, "the analyzer gives power only")
POWER_SWITCHED = Selection(
    power.SWITCHED, "the analyzer gives power only, and the elements can be switched off"
)
TOO_FAINT_ALONE = Selection(coded.METHOD, "one element alone does not stand clear of the noise")
FEW_ELEMENTS = Selection(
    single.METHOD, "the elements can be switched off, and there are few of them"
)


def obstacle(asked: str, hardware: Hardware) -> str | None:
    """Why no run could be made, were this the name in the bench file."""
    if hardware.quick and (why := quick.obstacle(hardware)):
        return why
    needs_no_phase = asked in METHODS and METHODS[asked].traits.power_only
    if hardware.shifter.controls.pair and (hardware.power_only or needs_no_phase):
        return (
            "two controls need an analyzer with phase, and method coded or single: the power-only "
            "methods start from states of equal amplitude"
        )
    if hardware.power_only and asked == "auto":
        return power.METHOD.obstacle(hardware)
    if hardware.power_only and not METHODS[asked].traits.power_only:
        return f'the analyzer gives power only, and method {asked} needs phase; use "auto"'
    if asked != "auto":
        return METHODS[asked].obstacle(hardware)
    if single.METHOD.obstacle(hardware):
        return coded.METHOD.obstacle(hardware)
    return None


def without_readings(asked: str, hardware: Hardware, usual: str | None = None) -> Selection | None:
    """None if it depends on the noise. `usual` settles auto, where the hardware allows it."""
    if asked != "auto":
        return Selection(METHODS[asked], "the bench file asks for it")
    if hardware.power_only:
        return POWER_SWITCHED if hardware.can_switch_off else POWER_ONLY
    if usual in METHODS and METHODS[usual].traits.fits_powers:
        usual = None  # with phase, far fewer readings do, and they see the mirror image too
    if usual in METHODS and (hardware.can_switch_off or METHODS[usual].traits.all_on):
        return Selection(METHODS[usual], "the tables were measured with it")
    if single.METHOD.obstacle(hardware):
        return Selection(coded.METHOD, "the elements cannot be switched off")
    if coded.METHOD.obstacle(hardware):
        return Selection(single.METHOD, "two voltages are too few for all-on readings")
    if hardware.elements < _FEW_ELEMENTS:
        return FEW_ELEMENTS
    return None


def by_forecast(
    hardware: Hardware, reading_error_rad: float, accuracy_rad: float | None
) -> Selection:
    """Between single and coded, given the phase error of one element's reading."""
    if hardware.quick:  # what it cannot see then rests on the few states of a verification
        hardware = replace(hardware, states=FEWEST_SPREAD_STATES)
    alone, together = single.METHOD.forecast(hardware), coded.METHOD.forecast(hardware)
    if accuracy_rad and accuracy_rad < together.unseen_rad:
        reason = "the accuracy asked for is finer than all-on readings can see"
        return Selection(single.METHOD, reason)
    together_rad = together.error_rad(reading_error_rad)
    error = f"one element alone reads to about {math.degrees(reading_error_rad):.1f} deg"
    if alone.error_rad(reading_error_rad) <= _PREFER_SINGLE * together_rad:
        return Selection(single.METHOD, f"{error}, and single assumes nothing that it cannot see")
    reason = f"{error}; all on together reach about {math.degrees(together_rad):.1f} deg"
    return Selection(coded.METHOD, reason)
