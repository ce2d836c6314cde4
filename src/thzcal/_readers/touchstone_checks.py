"""Touchstone files that scripts wrote may not hold what their option line and the standard say."""

import re
from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Complexes, Reals, phasor, power
from thzcal._base.exceptions import InputError
from thzcal._readers.ports import Ports, port_name
from thzcal._readers.sweeps import Hints

_HEADED = re.compile(r"s[\[(]?(\d),?(\d)(?!\d)")
_AXIS_FIRST = re.compile(r"\W*(f|freq\w*|[kmg]?hz|stimulus)\b")
_FORM_WORDS = {
    "ri": re.compile(r"(?<![a-z])(im|imag)(?![a-rt-z])"),
    "polar": re.compile(r"(?<![a-z])(ang|angle|deg|phase)(?![a-rt-z])"),
}
_PLACEHOLDER = -99  # what some writers put for a parameter that they do not have, whatever the form
_SAME_TRACE = 0.05  # reciprocal paths differ by noise only
_NOT_A_REFLECTION = 10  # 20 dB more than was sent in


@dataclass(frozen=True, eq=False)
class Network:
    place: str
    frequency_hz: Reals
    matrices: Complexes
    """(F, to, from): each pair of numbers as it was written, in the real and the imaginary part."""
    form: str
    """ri, ma or db."""
    option_line: int
    by_columns: bool
    """The rows run S11, S21, S12, S22."""
    comments: list[str]
    """The lines before the first row, in lower case."""

    def values(self, path: Ports) -> Complexes:
        pairs = self.matrices[:, path[0] - 1, path[1] - 1]
        with np.errstate(invalid="ignore", over="ignore"):
            if self.form != "ri":
                size = pairs.real if self.form == "ma" else 10 ** (pairs.real / 20)
                pairs = size * phasor(np.radians(pairs.imag))
            return np.where(np.abs(pairs) < 1e30, pairs, np.nan)


def check_form(network: Network) -> list[str]:
    """Refuses numbers that cannot be what the option line says, and notes those that hardly are."""
    first, second = network.matrices.real, network.matrices.imag
    said = (
        f"{network.place}, line {network.option_line}: the option line says {network.form.upper()}"
    )
    mend = "Mend the option line to the form that the numbers have: RI, MA or DB."
    if network.form == "ma" and ((first < 0) & ((first > _PLACEHOLDER) | (second != 0))).any():
        raise InputError(f"{said}, but a magnitude cannot be negative. {mend}")
    line, heading = _heading(network)
    largest = np.nan_to_num(np.abs(second)).max()
    looks_rectangular = 0 < largest <= 1 and not (np.abs(first) > 1).any()
    if network.form != "ri" and looks_rectangular:
        if _FORM_WORDS["ri"].search(heading):
            raise InputError(f"{said}, but line {line} heads real and imaginary parts. {mend}")
        if network.form == "db" and first.shape[1] > 1 and first[:, 0, 0].any():
            raise InputError(
                f"{said}, but then the device would both reflect and pass all power. {mend}"
            )
    if network.form == "ri" and largest > _NOT_A_REFLECTION:
        if _FORM_WORDS["polar"].search(heading):
            raise InputError(f"{said}, but line {line} heads magnitudes and angles. {mend}")
        if largest <= 360:
            return ["the option line says RI, but the imaginary parts look like angles"]
    if network.form != "ri" and looks_rectangular and np.ptp(np.nan_to_num(second), axis=0).any():
        return [f"the option line says {network.form.upper()}, but every angle is within 1 deg"]
    return []


def values_as_headed(network: Network, path: Ports, hints: Hints, notes: list[str]) -> Complexes:
    """The trace in the standard's place, unless a comment heads the columns in another order."""
    standard = network.values(path)
    line, places = _headed_places(network)
    if places.get(path, path) == path:
        return standard
    name, other = port_name(path), port_name(places[path])
    headed = network.values(places[path])
    if hints.column_order == "headings":
        notes.append(
            f"{name} was read where the comment heads it, in the standard's place of {other}"
        )
        return headed
    alike = np.nansum(power(headed - standard)) <= _SAME_TRACE**2 * np.nansum(power(standard))
    # To ask for the reverse path by name is to ask for its place.
    if hints.column_order == "standard" or alike or (hints.parameter and name == "S12"):
        there = next(port_name(heading) for heading, place in places.items() if place == path)
        notes.append(f"{name} was read in the standard's place, which a comment heads {there}")
        return standard
    raise InputError(
        f"{network.place}, line {line}: the comment heads {name} where the standard has {other}, "
        f"and the two differ. If the comment is right, give --column-order headings (or "
        f"--parameter {other}); if it is wrong, give --column-order standard."
    )


def _heading(network: Network) -> tuple[int, str]:
    """The comment that heads the columns, perhaps over several lines, and its first line."""
    start, text = 0, ""
    for number, line in enumerate(network.comments, 1):
        comment = line.partition("!")[2]
        names = _HEADED.findall(comment)
        if names and _AXIS_FIRST.match(comment):
            start, text = number, comment
        elif names and text and len(set(_HEADED.findall(text))) < network.matrices[0].size:
            text += f" {comment}"
        elif names and not text and len(names) == 2 * len(set(names)):
            start, text = number, comment
    return start, text


def _headed_places(network: Network) -> tuple[int, dict[Ports, Ports]]:
    """For each parameter that the comment names, the one whose place it has."""
    line, heading = _heading(network)
    names = list(dict.fromkeys(_HEADED.findall(heading)))
    # A two-port may have been measured on the analyzer's ports 3 and 4.
    labels = sorted({port for name in names for port in name})
    if len(labels) != network.matrices.shape[1] or len(names) != len(labels) ** 2:
        return line, {}
    ports = range(1, len(labels) + 1)
    places = [(b, a) if network.by_columns else (a, b) for a in ports for b in ports]
    headed = [(labels.index(a) + 1, labels.index(b) + 1) for a, b in names]
    return line, dict(zip(headed, places, strict=True))
