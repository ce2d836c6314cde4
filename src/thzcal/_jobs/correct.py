"""Tables from responses that are in memory."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thzcal._base import cautions, units
from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._bench.setup import Setup
from thzcal._core.pair import Pair
from thzcal._jobs.arguments import Direction, FilePath, array_as_text, frequency_as_text
from thzcal._jobs.importing import imported_run, setup_from
from thzcal._jobs.replay import with_antenna, with_limits
from thzcal._jobs.runs import Run
from thzcal._jobs.tables import Tables
from thzcal._readers.in_memory import source_in_memory
from thzcal._readers.measurements import measurements_of
from thzcal._readers.sweeps import Hints, Sweeps

_PLACE = "responses"


def correct(
    responses: Any,
    *,
    array: FilePath | tuple[int, int] | None = None,
    frequency: str | float | None = None,
    bits: int | None = None,
    beams: Iterable[Direction] | None = None,
    spacing: str | None = None,
    settings: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    parameter: str | None = None,
    element: str | None = None,
    patterns: FilePath | None = None,
    max_loss: str | None = None,
    serial: str | None = None,
    bench: FilePath | None = None,
) -> Tables:
    """Tables, and a predicted verdict, from each element's response at each setting.

    `responses` is a complex array (elements, settings), or scikit-rf networks: a list for each
    element with a network for each setting, or a dict by (element, setting). With `frequencies`
    in Hz, an array is (frequencies, elements, settings), and may have repeats in front.
    `settings` are the codes or volts, if they are not every code in order; with two controls,
    their pairs (K, 2). A `bench` file takes the place of `array`, `frequency`, `spacing` and
    `bits`. No file is written.
    """
    with cautions.collected() as warnings:
        setup, text, _ = setup_from(
            bench, array_as_text(array), frequency_as_text(frequency), spacing, bits
        )
    if serial is not None:
        setup = replace(setup, unit=replace(setup.unit, serial=str(serial)))
    hints = Hints(
        frequency_hz=setup.frequency_hz,
        bits=setup.controls.bits,
        direction=setup.shifter.direction,
        parameter=parameter,
        multiplier=setup.controls.multiplier,
        pair=setup.controls.pair,
        first_element=0,
        elements=setup.channels.size,
    )
    labels, axis_hz = _settings(settings, setup, responses), _frequencies(frequencies)
    with units.located(_PLACE):
        source = source_in_memory(responses, labels, axis_hz, hints)
    if pair := setup.controls.pair:
        source.blocks = [_with_both_settings(block, pair, labels) for block in source.blocks]
    found = measurements_of(source, hints, setup.channels, Path(_PLACE))
    with cautions.collected() as more:
        setup = with_limits(setup, max_loss, beams)
        setup = with_antenna(setup, found.frequency_hz, element, patterns)
    run = Run(imported_run(found, setup, text, [*warnings, *more], "memory"))
    return run.tables


def _settings(settings: ArrayLike | None, setup: Setup, responses: Any) -> Reals:
    if pair := setup.controls.pair:
        return _pairs(settings, pair)
    if settings is not None:
        labels = _numbers(settings, "settings")
        check_limit("settings", len(labels), "settings")
        if len(np.unique(labels)) < len(labels):
            raise InputError("settings: one is listed twice; repeats have an axis of their own")
        return labels
    if setup.controls.continuous and isinstance(responses, list | tuple | np.ndarray):
        raise InputError("give bits= for a digital shifter, or an analog one's volts as settings=")
    return setup.controls.codes


def _pairs(settings: ArrayLike | None, pair: Pair) -> Reals:
    try:
        both = np.array(settings, float)
        if both.shape[1:] != (2,) or not both.size or np.isnan(both).any():
            raise ValueError("with two controls, give the pair behind each response, as (K, 2)")
        labels = pair.checked_label(*both.T)
    except (TypeError, ValueError) as error:
        raise InputError(f"settings: {error}") from None
    if len(np.unique(labels)) < len(labels):
        raise InputError("settings: a pair is listed twice; repeats have an axis of their own")
    return labels


def _with_both_settings(block: Sweeps, pair: Pair, labels: Reals) -> Sweeps:
    """Networks that name a setting of their own have only one, and are left to be refused."""
    if block.setting is None or not np.isin(block.setting, labels).all():
        return block
    first, second = pair.split(block.setting)
    return replace(block, setting=first, setting_2=second)


def _frequencies(frequencies: ArrayLike | None) -> Reals | None:
    if frequencies is None:
        return None
    frequency_hz = _numbers(getattr(frequencies, "f", frequencies), "frequencies")
    if (np.diff(frequency_hz, prepend=0) <= 0).any():
        raise InputError("frequencies: they must be in Hz, and rise")
    return frequency_hz


def _numbers(values: ArrayLike, name: str) -> Reals:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"{name}: must be a list of numbers")
    return numbers
