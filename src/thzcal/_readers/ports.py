"""S-parameters by name, and networks that have a port for each element."""

import re
from collections.abc import Collection

from thzcal._base.exceptions import InputError
from thzcal._base.text import listing
from thzcal._base.units import tidy
from thzcal._core.findings import Finding
from thzcal._readers.sweeps import Hints

Ports = tuple[int, int]
"""To and from, counted from 1."""

_NAME = re.compile(r"(?<![a-z\d])s[\[(_ ]?(?:(\d{1,3})[,_ ] ?(\d{1,3})|([1-9])([1-9]))(?!\d)[\])]?")
_SERIES = re.compile(
    r"s[\[(]?(?:\{port\}[,_]?(?P<from>\d{1,3})|(?P<to>\d{1,3})[,_]?\{port\})[\])]?"
)


def ports_in(text: str) -> Ports | None:
    """(2, 1) from S21, S2,1, S[2,1], S(2,1) or Trc1_S21."""
    match = _NAME.search(tidy(text))
    if match is None:
        return None
    to_port, from_port = (int(group) for group in match.groups() if group)
    return to_port, from_port


def without_ports(text: str, replacement: str) -> str:
    return _NAME.sub(replacement, tidy(text))


def port_name(ports: Ports) -> str:
    return "S{}{}".format(*ports) if max(ports) < 10 else "S{},{}".format(*ports)


def is_series(parameter: str | None) -> bool:
    return "{" in (parameter or "")


def element_ports(parameter: str, ports: Collection[int], place: str) -> list[Ports]:
    """For S{port},1: the path from port 1 to each other port, in order."""
    match = _SERIES.fullmatch(tidy(parameter).replace(" ", ""))
    if match is None:
        raise InputError(f'--parameter: write \'{parameter}\' as in "S{{port}},1" or "S1,{{port}}"')
    common = int(match["from"] or match["to"])
    others = sorted(set(ports) - {common})
    if common not in ports or not others:
        raise InputError(
            f"{place}: --parameter {parameter} needs port {common} and others, but its ports are "
            f"{listing(sorted(ports)) or 'not named'}"
        )
    return [(port, common) if match["from"] else (common, port) for port in others]


def ports_left_out(
    used: Ports, ports: Collection[int], hints: Hints, has_elements: bool, place: str
) -> list[Finding]:
    """A warning of the ports that one trace leaves out; a question if they may be the elements."""
    unused = sorted(set(ports) - set(used))
    if len(ports) <= 2:
        return []
    if len(ports) - 1 == hints.elements and not has_elements and hints.parameter is None:
        raise InputError(
            f"{place}: it has {len(ports)} ports and the array has {hints.elements} elements. If "
            'port 1 is the feed and the others are the elements, give --parameter "S{port},1". If '
            "one path stands for every element, name it, as in --parameter S21."
        )
    text = f"only {port_name(used)} of {len(ports)} ports was read; left out: {_ports(unused)}"
    return [Finding("warning", "ports-left-out", text)]


def _ports(numbers: list[int]) -> str:
    return f"port {numbers[0]}" if len(numbers) == 1 else f"ports {listing(numbers)}"
