"""What must be said of a surface, and of a verdict against the design."""

from collections.abc import Iterator

import numpy as np

from thzcal._antenna.feed import Feed
from thzcal._base.arrays import Complexes, known_mean, power, unit
from thzcal._base.text import listing
from thzcal._core.findings import Finding
from thzcal._diagnosis.feed_fit import edge_excess_db, explained_by
from thzcal._pipeline.calibration import Calibration
from thzcal._store.run import Run
from thzcal._verdict.design import Design

_MOST_EDGE_EXCESS_DB = 3.0
_MOST_OWN_CURVE_LOSS = 0.6  # what one bit loses; a shifter that does worse has under half a turn

_MIRROR_LOBE = (
    "a mirror lobe is acceptable. Under a plane wave, a faultless 1-bit surface sends as much into "
    "each beam's image about the specular direction as into the beam, wherever that image is "
    "visible. No table removes it; it is part of the design's loss, and of the sidelobe level"
)
_FIXED_REFLECTION = (
    "the surface has no fixed reflection, one that no setting changes. {why} It does radiate: it "
    "adds a lobe toward the feed's mirror image, and takes directivity from the beam. {mend}"
)
_ALL_ON = {
    "why": "All-on readings cannot tell it from the room's, and U allows only for a small one.",
    "mend": "One cell measured alone (shifter.curve) brings in the cells' part of it",
}
_SWITCHED = {
    "why": "Whatever reflects with every cell off is subtracted with the room's background.",
    "mend": "A measured pattern shows it",
}
_LEFT_OUT = {
    "why": "Only what the imported values hold of it is counted.",
    "mend": "A measured pattern shows it",
}


def findings(found: Calibration, run: Run) -> Iterator[Finding]:
    setup, feed = found.setup, found.setup.antenna.feed
    if setup.tolerance.against == "design" and _designed_by_its_own_curve(found):
        text = (
            "the design's shifter is this unit's own mean curve, so a fault that all its shifters "
            "share is not counted (shifter.curve states the design's)"
        )
        yield Finding("main assumption", "design-curve", text)
    if feed is None:
        return
    unseen = _LEFT_OUT if run.log is None else _ALL_ON if run.traits.all_on else _SWITCHED
    yield Finding("main assumption", "fixed-reflection", _FIXED_REFLECTION.format(**unseen))
    if setup.controls.bits == 1 and feed.distance_m is None and not setup.antenna.groups:
        yield Finding("main assumption", "mirror-lobe", _MIRROR_LOBE)
    if (dim := np.flatnonzero(found.diagnosis.dim)).size:
        text = (
            f"{dim.size} elements ({listing(dim)}) are lit too dimly for these readings to show "
            "a fault. They count in the loss, but are left out of sigma and never flagged"
        )
        yield Finding("assumption", "dim-elements", text)
    if run.tables is None and not run.record.shared_shifter:
        yield from _misfits(found, feed, live=run.log is not None)


def doubts(found: Calibration, run: Run, design: Design | None) -> Iterator[str]:
    """What forbids a pass."""
    setup = found.setup
    own_curve = setup.tolerance.against == "design" and _designed_by_its_own_curve(found)
    if own_curve and design and design.loss.max() > _MOST_OWN_CURVE_LOSS:
        yield (
            f"The shifters' mean curve alone loses {100 * design.loss.max():.0f}%, and nothing "
            "shows that the design means it to. Check the bias, or state the design's shifter "
            "with shifter.curve."
        )
    if setup.antenna.feed is None or run.record.shared_shifter:
        return
    kept, frequency_hz = found.diagnosis.typical, np.array([setup.frequency_hz])
    wave = setup.antenna.incident(frequency_hz)[0, kept]
    if run.record.unit_cells:
        if explained_by(_static(found), wave):
            yield (
                "With --reference the values count as cells in a fixture, but their phases follow "
                "the feed's. If the surface was measured under its feed, leave --reference out."
            )
        return
    # Readings conj(h path), over the path, are conj(h) with twice the path's phase left in.
    path = unit(wave * setup.probe.factor(setup.antenna, frequency_hz)[0, kept])
    if explained_by(_static(found), path.conj() ** 2):
        yield (
            "The cells' phases follow the feed's path with the opposite sign. Either the phase is "
            "inverted and every steered beam is mirrored (probe.invert_phase, or the converter's "
            "sideband), or the feed or the probe lies on the other side (their direction)."
        )
    elif run.log is None and explained_by(_static(found), wave.conj()):
        yield (
            "The imported values do not hold the feed's path, so the tables would not focus the "
            "beam. If they are cells measured in a fixture, name its metal plate with --reference."
        )


def _designed_by_its_own_curve(found: Calibration) -> bool:
    shifter = found.setup.shifter
    return shifter.controls.continuous and not shifter.curve and len(found.settings) > 1


def _static(found: Calibration) -> Complexes:
    """The static error of each typical cell, as a phasor."""
    values = found.at_table.values[0, found.diagnosis.typical]
    return unit(np.nansum(values * found.nominal.conj(), 1))


def _misfits(found: Calibration, feed: Feed, live: bool) -> Iterator[Finding]:
    """The tables rest on what was measured, so a feed that is misstated does not spoil them."""
    setup, kept = found.setup, found.diagnosis.typical
    wave = setup.antenna.incident(np.array([setup.frequency_hz]))[0, kept]
    if live and explained_by(_static(found), wave.conj()):
        text = (
            "The readings do not show the path that [feed] describes, so sigma and the loss before "
            "correction count it as error. Check feed.distance, feed.direction and [probe]."
        )
        yield Finding("warning", "feed-path", text)
    if feed.distance_m is None or setup.antenna.groups:
        return
    x, y, z = feed.rays_m(setup.geometry)[kept].T
    level_db = 10 * np.log10(known_mean(power(found.at_table.values[0, kept])) + 1e-300)
    excess_db = edge_excess_db(level_db, np.arctan2(np.hypot(x, y), z))
    if abs(excess_db) > _MOST_EDGE_EXCESS_DB:
        text = (
            f"The edge is {abs(excess_db):.1f} dB {'brighter' if excess_db > 0 else 'dimmer'} than "
            "[feed] says, and the loss is taken against the stated illumination. Check "
            "feed.pattern and feed.distance, and that the probe sees the whole surface evenly."
        )
        yield Finding("warning", "feed-pattern", text)
