"""Sweeps that an analyzer saved behind a converter."""

from dataclasses import replace

from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz
from thzcal._core.converter import Converter
from thzcal._core.frequency import SAME_FREQUENCY
from thzcal._readers.sweeps import Source, Sweeps


def before_converter(source: Source, converter: Converter, radiated_hz: float) -> Source:
    """Sweeps at the IF become the field at the radiated frequency. Others are that already."""
    intermediate_hz, first = abs(radiated_hz - converter.lo_hz), source.blocks[0]
    at_if, at_radiated = _covers(first, intermediate_hz), _covers(first, radiated_hz)
    if not (at_if or at_radiated):
        raise InputError(
            f"{first.origins[0]}: its frequencies hold neither the IF of {hertz(intermediate_hz)} "
            f"nor the radiated {hertz(radiated_hz)}; check converter.lo"
        )
    if at_radiated and (source.probe_removed or not at_if):
        note = "the frequencies are the radiated ones, so converter.lo was not applied"
        if converter.lower_sideband and not source.probe_removed:
            note += "; if the values are still conjugated by the mixer, set probe.invert_phase"
        return replace(source, notes=[*source.notes, note])

    def converted(sweeps: Sweeps) -> Sweeps:
        values = converter.field(sweeps.values)
        if source.probe_removed and converter.lower_sideband:  # such values are the field already
            values = values.conj()
        return replace(
            sweeps, frequency_hz=converter.radiated_hz(sweeps.frequency_hz), values=values
        )

    note = f"the values were taken as read at the IF, behind the LO at {hertz(converter.lo_hz)}"
    if converter.lower_sideband and not source.probe_removed:
        note += ", and so were conjugated"
    return replace(
        source,
        blocks=[converted(block) for block in source.blocks],
        standards={name: list(map(converted, each)) for name, each in source.standards.items()},
        notes=[*source.notes, note],
    )


def _covers(sweeps: Sweeps, frequency_hz: float) -> bool:
    slack_hz = SAME_FREQUENCY * frequency_hz
    low_hz, high_hz = sweeps.frequency_hz[[0, -1]]
    return bool(low_hz - slack_hz <= frequency_hz <= high_hz + slack_hz)
