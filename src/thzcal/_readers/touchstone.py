"""Touchstone files, versions 1 and 2."""

import io
import re
import warnings

import numpy as np

from thzcal._base.arrays import Complexes, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._readers.files import foreign_parser

_TOUCHSTONE = re.compile(r"\.(?:[sghyz](\d+)p|ts)$", re.IGNORECASE)
_OPTIONS = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_NO_VALUE = re.compile(r"(?<![\w.])[-+]?9\.9[01]\d*e\+?0*37|\bnan\b")


def is_touchstone(name: str) -> bool:
    return bool(_TOUCHSTONE.search(name))


def read_touchstone(text: str, place: str, parameter: str) -> tuple[Reals, Complexes]:
    from skrf.io import Touchstone

    lines = [line.partition("!")[0].strip().lower() for line in text.split("\n")]
    keywords = dict(re.findall(r"^\[([^\]]+)\]\s*(\S*)", "\n".join(lines), re.MULTILINE))
    named = _TOUCHSTONE.search(place)
    assert named
    stated_ports = str(keywords.get("number of ports", named[1] or ""))
    if not re.fullmatch(r"[0-9]{1,9}", stated_ports) or not int(stated_ports):
        raise InputError(f"{place}: the number of ports is neither in its name nor stated in it")
    ports = int(stated_ports)
    check_limit("ports", ports, place)
    if "mixed-mode order" in keywords:
        raise InputError(f"{place}: it holds mixed-mode data; save single-ended S-parameters")
    kind = _tidy_lines(lines, place, "version" in keywords)
    to_port, from_port = _ports(parameter, ports, place)
    if ports == 2 and keywords.get("matrix format", "full") != "full":
        # Half a matrix is symmetric, and scikit-rf fills it in rightly only in this order.
        lines = [re.sub(r"(?<=order\])\s*21_12", " 12_21", line) for line in lines]
    file = io.StringIO("\n".join(filter(None, lines)) + "\n")
    file.name = f"sweep.s{ports}p"
    with foreign_parser(place, "Touchstone"), warnings.catch_warnings(action="ignore"):
        if not any(line[:1] not in ("", "#", "[") for line in _data_lines(lines)):
            raise InputError(f"{place}: it holds no frequency points")
        parsed = Touchstone(file)
        frequency_hz, matrices = parsed.get_sparameter_arrays()
    if parsed.noise is not None and np.shape(parsed.noise)[-1] != 5:
        raise InputError(f"{place}: its frequencies fall, which Touchstone does not allow")
    promised = keywords.get("number of frequencies", str(len(frequency_hz)))
    if promised.lstrip("0") != str(len(frequency_hz)):
        raise InputError(
            f"{place}: it promises {promised} frequencies but holds {len(frequency_hz)}"
        )
    if not (np.isfinite(frequency_hz) & (frequency_hz >= 0)).all():
        raise InputError(f"{place}: a frequency is missing or negative")
    values = matrices[:, to_port, from_port]
    if kind == "s" and ports <= 2:
        _check_rows(lines, place, 1 + 2 * ports**2, "version" in keywords)
    return frequency_hz, np.where(np.abs(values) < 1e30, values, np.nan)


def _data_lines(lines: list[str]) -> list[str]:
    return lines[lines.index("[network data]") :] if "[network data]" in lines else lines


def _tidy_lines(lines: list[str], place: str, version_two: bool) -> str:
    """Put the option line in the one order that scikit-rf reads, and name any line that is bad."""
    kind = None
    for index, line in enumerate(lines):
        where = f"{place}, line {index + 1}"
        if line.startswith("#"):
            lines[index], kind = ("", kind) if kind else _option_line(line, where, version_two)
        elif line and not line.startswith("["):
            line = line if "." in line else line.replace(",", ".")
            lines[index] = _NO_VALUE.sub("nan", line) if "37" in line else line
            if bad := re.search(r"\S*[^\d\s.e+-]\S*", _NO_VALUE.sub("", line).replace("inf", "")):
                raise InputError(f"{where}: '{bad[0][:40]}' is not a number")
    if kind is None:
        raise InputError(f"{place}: it has no option line, such as '# GHz S MA R 50'")
    return kind


def _option_line(line: str, where: str, version_two: bool) -> tuple[str, str]:
    resistance = re.search(r"\br\s*([-+.\d(][-+.\dej)]*)", line)
    words = (line.replace(resistance[0], " ") if resistance else line)[1:].split()
    chosen = [next((word for word in words if word in group), group[0]) for group in _OPTIONS]
    if unknown := set(words) - {*chosen, "r"}:
        raise InputError(f"{where}: '{min(unknown)}' has no place in a Touchstone option line")
    ohms = resistance[1] if resistance else "50"
    if chosen[1] in "ygh" and not version_two and not re.fullmatch(r"1(\.0*)?", ohms):
        raise InputError(f"{where}: normalised {chosen[1].upper()}-parameters are not read; save S")
    return f"# {' '.join(chosen)} r {ohms}", chosen[1]


def _check_rows(lines: list[str], place: str, width: int, version_two: bool) -> None:
    """A number lost from one row and gained by another would shift all that lies between."""
    counts = {n: len(line.split()) for n, line in enumerate(lines, 1) if line[:1] not in "#["}
    if not version_two and next(iter(counts.values())) == width:
        for number, count in counts.items():
            if count not in (width, 5):
                raise InputError(f"{place}, line {number}: {count} numbers where {width} belong")


def _ports(parameter: str, ports: int, place: str) -> tuple[int, int]:
    match = re.fullmatch(r"S(\d)(\d)|S\(?(\d{1,3})[,_](\d{1,3})\)?", parameter)
    if not match:
        raise InputError(f"--parameter: '{parameter}' is not an S-parameter such as S21 or S10,1")
    to_port, from_port = (int(group) for group in match.groups() if group)
    if not (1 <= to_port <= ports and 1 <= from_port <= ports):
        raise InputError(
            f"{place}: a {ports}-port file has no {parameter}; name another, as in --parameter S11"
        )
    return to_port - 1, from_port - 1
