"""What the views found, in sentences and as keys of the result."""

import math
from collections.abc import Iterator

import numpy as np

from thzcal._antenna.geometry import wavenumber
from thzcal._antenna.groups import noun
from thzcal._base.arrays import Indices, Mask, Reals
from thzcal._base.text import listing
from thzcal._bench.setup import Setup
from thzcal._core.findings import Finding
from thzcal._core.result import Views
from thzcal._core.stages import Codebook
from thzcal._pipeline.looked import Looked
from thzcal._store.run import Run
from thzcal._store.tables import matching_beams
from thzcal._verdict.seen import SeenField

_UNCHECKED = (
    "the channel order and the sign of phase are unchecked, since one probe direction cannot see "
    "them"
)
_BLIND = (
    "the channel order and the sign of phase are unchecked, since the positioner's one axis turns "
    "about the line of elements"
)
_FROM_THE_PROBE = "Their figures rest on the probe's own direction."
_SAME_PLACE = 0.05  # pitches


def wiring_of(looked: Looked, setup: Setup) -> list[int] | None:
    """Entry n is the index, among the settings that the board is given, of element n's."""
    if not looked.order or looked.order.as_stated:
        return None
    found = looked.wiring(setup.channels.size)
    return [setup.wiring[m] if setup.wiring else int(m) for m in found]


def mend(looked: Looked, run: Run) -> tuple[str, str] | None:
    """The bench file's section, and the line for it."""
    setup, channels = run.setup, run.record.board_channels
    if (wiring := wiring_of(looked, setup)) is not None:
        if channels and setup.wiring is None:
            return "board", f"channels = {np.array(channels)[wiring].tolist()}"
        return "array", f"wiring = {wiring}"
    return _other_sign(run) if looked.miswired else None


def _other_sign(run: Run) -> tuple[str, str]:
    if run.traits.power_only:
        return "shifter", f'direction = "{"lag" if run.setup.shifter.direction == 1 else "lead"}"'
    return "probe", f"invert_phase = {'false' if run.setup.probe.inverts_phase else 'true'}"


def doubts(looked: Looked, run: Run) -> Iterator[str]:
    """Each forbids a pass."""
    order, line = looked.order, mend(looked, run)
    if not order:
        return
    if line and not order.as_stated:
        moved = np.flatnonzero(order.driven != np.arange(len(order.driven)))
        kind = noun(run.setup.antenna.groups)
        yield (
            f"The array is miswired: {kind}s {listing(moved, 8)} are driven by other {kind}s' "
            f"settings. Put this line in [{line[0]}], in place of any that it has, and calibrate "
            f"again: {line[1]}"
        )
    if order.mirrored:
        section, sign = _other_sign(run)
        opening = "Every steered beam is mirrored, because the phase is inverted."
        if not order.as_stated:
            opening = "Inverted phase looks just the same as this reversed order."
        yield (
            f"{opening} A mixer whose LO lies above the signal inverts it, and so in effect does a "
            "wrong sign of a positioner's axes, so check those first. If it is the phase, change "
            f"only this, in [{section}]: {sign}"
        )
    elif line and _is_turned_whole(order.driven, run.setup):
        yield (
            "That order is the whole array mirrored or turned, which a wrong sign or plane in "
            "[positioner], or a unit that is mounted turned, would also show. Check those first."
        )
    elif not order.fits:
        yield (
            f"From other directions the elements fit no order: their phases miss by "
            f"{math.degrees(order.ripple_rad):.0f} deg RMS, or single ones by far more. Check the "
            "wiring, array.spacing, probe.distance, and the positioner's axes and scale."
        )


def _is_turned_whole(driven: Indices, setup: Setup) -> bool:
    """Whether one linear map takes each element's place to that of the one its setting drives."""
    places = setup.channels.positions_m / setup.channels.pitch_m
    fitted = places @ np.linalg.lstsq(places, places[driven], rcond=1e-6)[0]
    return bool(np.abs(fitted - places[driven]).max() < _SAME_PLACE)


def left_unchecked(looked: Looked, setup: Setup) -> str | None:
    """What is still assumed of the wiring."""
    if not looked.order:
        return _UNCHECKED
    if _is_blind(looked, setup):
        return _BLIND
    parts = []
    if looked.axis is not None and _spreads_along(setup, looked.axis[::-1] * [-1, 1]):
        parts.append(f"the views lay in one plane, which {_one_plane(looked.axis)}")
    if looked.order.unsure.any() and looked.order.fits:
        unsure = listing(looked.order.driven[looked.order.unsure], 8)
        parts.append(f"the views could not tell elements {unsure} from some others")
    return "; ".join(parts) or None


def _is_blind(looked: Looked, setup: Setup) -> bool:
    return looked.axis is not None and not _spreads_along(setup, looked.axis)


def _spreads_along(setup: Setup, axis: Reals) -> bool:
    channels = setup.channels
    return bool(np.ptp(channels.positions_m[:, :2] @ axis) > _SAME_PLACE * channels.pitch_m)


def _one_plane(axis: Reals) -> str:
    plane_deg = round(math.degrees(math.atan2(axis[1], axis[0]))) % 180
    if plane_deg % 90:
        return f"shows the order along phi = {plane_deg} deg, and not the order across that"
    line = "row" if plane_deg else "column"
    return f"shows the {line} that each setting drives, and not the order within a {line}"


def findings(
    looked: Looked, run: Run, setup: Setup, seen: Mask, fields: list[SeenField | None]
) -> Iterator[Finding]:
    if "positioner" not in run.record.instruments:
        return
    beams_deg = setup.tolerance.beams_deg
    beyond = _among(beams_deg, run.record.out_of_reach)
    faint = _among(beams_deg, [s.direction_deg.tolist() for s in looked.sights if s.faint])
    otherwise = "were not looked at: the run stopped early (use --resume), or had other beams"
    if setup.antenna is not run.setup.antenna or setup.frequency_hz != run.setup.frequency_hz:
        otherwise = "were not looked at with the settings that this replay gives them"
    if not run.traits.verifies:
        otherwise = f"were not looked at, since method {run.record.method} verifies nothing"
    for code, which, why in (
        ("out-of-reach", beyond, "are out of the positioner's reach"),
        ("faint-view", faint & ~seen, "could not be seen: from there the elements are too faint"),
        ("not-looked-at", ~(seen | beyond | faint), otherwise),
    ):
        if which.any():
            text = f"The beams {_named(beams_deg[which])} {why}. {_FROM_THE_PROBE}"
            yield Finding("warning", code, text)
    astray = [(beam, field) for beam, field in enumerate(fields) if field and field.beyond_coupling]
    if astray and not looked.miswired:
        beam, worst = max(astray, key=lambda pair: pair[1].departure)
        # A tilt of s rad/m moves the peak by s / k in its direction cosines.
        off_deg = math.degrees(math.hypot(*worst.slope) / wavenumber(setup.frequency_hz))
        text = (
            f"From its own direction, the beam {_named(beams_deg[[beam]])} departs from the model "
            f"by {100 * worst.departure:.0f}% of its power and points about {off_deg:.1f} deg off. "
            "That is more than coupling usually explains, so it counts in the loss. Check "
            "array.spacing, probe.distance, and the positioner's scale. If they are right, the "
            "elements ripple strongly: give their own patterns, and put the probe at broadside."
        )
        yield Finding("warning", "beam-astray", text)


def views_of(looked: Looked, run: Run, setup: Setup) -> Views | None:
    if "positioner" not in run.record.instruments:
        return None
    line, order, beams_deg = mend(looked, run), looked.order, setup.tolerance.beams_deg
    return {
        "directions_deg": [each.direction_deg.tolist() for each in looked.sights],
        "out_of_reach_deg": beams_deg[_among(beams_deg, run.record.out_of_reach)].tolist(),
        "wiring": _state(looked, setup),
        "ripple_deg": math.degrees(order.ripple_rad) if order else None,
        "mend": {"section": line[0], "line": line[1]} if line else None,
    }


def _state(looked: Looked, setup: Setup) -> str:
    if not looked.order or _is_blind(looked, setup):
        return "unchecked"
    if looked.miswired:
        return "wrong"
    if not looked.order.fits:
        return "unclear"
    return "right as far as seen" if left_unchecked(looked, setup) else "right"


def _among(beams_deg: Reals, others_deg: list[list[float]]) -> Mask:
    others = Codebook(np.reshape(others_deg, (-1, 2)), np.zeros(0), 0.0)
    return np.asarray(matching_beams(others, beams_deg) >= 0)


def _named(beams_deg: Reals) -> str:
    return listing((f"({theta:g},{phi:g})" for theta, phi in beams_deg), 6)
