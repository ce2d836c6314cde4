"""Stored tables, checked against the bench that they are to be put on."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from thzcal._antenna.groups import noun
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz, listing
from thzcal._base.units import SPEED_OF_LIGHT_M_S
from thzcal._bench.bench import Bench
from thzcal._bench.setup import Setup
from thzcal._store.tables import TableSet, matching_beams
from thzcal._store.tables_folder import FoundTables, read_tables

log = logging.getLogger("thzcal")


def tables_for(bench: Bench, place: Path) -> FoundTables:
    """Logs what there is to warn of."""
    try:
        found = read_tables(place)
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}; nothing was sent") from None
    theirs, ours = found.tables.setup, bench.setup
    if problem := _mismatch(theirs, ours):
        raise InputError(f"{place}: these tables are for {problem} in {bench.path}")
    for finding in found.findings:
        log.warning("%s", finding.text)
    if not theirs.unit.serial:
        log.warning("The tables carry no serial, so nothing shows that they are this unit's.")
    made_at, now_at = theirs.unit.temperature, ours.unit.temperature
    if made_at and now_at and made_at != now_at:
        log.warning("The tables were made at a temperature of %s.", made_at)
    if bench.file.tolerance.taper is not None and not np.allclose(
        theirs.antenna.amplitudes(), ours.antenna.amplitudes(), atol=1e-3
    ):
        raise InputError(
            f"{place}: these tables were made for another taper than tolerance.taper in "
            f"{bench.path}. Leave that key out to use them as they are, or calibrate again"
        )
    if not bench.states_its_antenna:
        return found
    antenna = replace(ours.antenna, taper=theirs.antenna.taper)
    return replace(found, tables=found.tables.with_antenna(antenna))


def beams_to_judge(bench: Bench, found: FoundTables) -> Reals:
    """Those that the bench lists, or else the tables' own. An edited file is judged whole, since
    any of its beams may be loaded."""
    held, listed = found.tables.codebook, bench.setup.tolerance.beams_deg
    if not (bench.file.tolerance.beams or bench.file.tolerance.scan):
        return held.directions_deg
    if not found.edited:
        return listed
    missing = listed[matching_beams(held, listed) < 0]
    if len(missing):
        log.warning(
            "The bench file lists beams that beams.csv does not hold: %s. Their settings were "
            "worked out afresh, and are judged beside those in the file.",
            listing(f"({theta:g},{phi:g})" for theta, phi in missing),
        )
    return np.vstack([held.directions_deg, missing])


def check_sendable(bench: Bench, tables: TableSet, place: Path) -> None:
    settings = tables.codebook.settings
    if (unknown := np.isnan(settings).any(0)).any():
        kind = noun(tables.setup.antenna.groups)
        raise InputError(
            f"{place}: {kind}s {listing(np.flatnonzero(unknown))} were never measured, so they "
            "have no settings"
        )
    if (outside := ~bench.allows(settings)).any():
        given, pair = settings[outside][0], bench.setup.controls.pair
        raise InputError(
            f"{place}: the setting {pair.words(given) if pair else format(given, 'g')} is not one "
            f"that {bench.path} allows ({bench.limits_in_words}); nothing was sent"
        )


def _mismatch(theirs: Setup, ours: Setup) -> str | None:
    there, here = theirs.geometry.positions_m, ours.geometry.positions_m
    wavelength_m = SPEED_OF_LIGHT_M_S / ours.frequency_hz
    if theirs.unit.serial and theirs.unit.serial != ours.unit.serial:
        return f"unit '{theirs.unit.serial}', but unit.serial is {ours.unit.serial or 'not given'}"
    if there.shape != here.shape or np.abs(there - here).max() > 1e-3 * wavelength_m:
        return f"another array: its {len(there)} elements do not lie where these {len(here)} do"
    if abs(theirs.frequency_hz / ours.frequency_hz - 1) > 1e-6:
        return f"{hertz(theirs.frequency_hz)}, but array.frequency is {hertz(ours.frequency_hz)}"
    if theirs.controls != ours.controls:
        return f"other shifters ({theirs.controls})"
    if theirs.wiring != ours.wiring:
        return "another order of the settings than array.wiring gives"
    made_for, wired = (
        s.antenna.groups and s.antenna.groups.control.tolist() for s in (theirs, ours)
    )
    if made_for != wired:
        return "an array whose elements share controls otherwise than shifter.shared_by says"
    waves = [s.antenna.incident(np.array([ours.frequency_hz])) for s in (theirs, ours)]
    if not np.allclose(waves[0], waves[1], rtol=1e-3, atol=0):
        return "an array that is lit otherwise than [feed] says"
    return None
