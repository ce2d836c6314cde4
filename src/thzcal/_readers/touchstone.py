"""Touchstone files, versions 1 and 2."""

import io
import re
import warnings
from dataclasses import dataclass

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._readers.files import foreign_parser
from thzcal._readers.headings import Heading
from thzcal._readers.ports import Ports, element_ports, is_series, port_name, ports_left_out
from thzcal._readers.sweeps import Hints
from thzcal._readers.touchstone_checks import Network, check_form, values_as_headed
from thzcal._readers.traces import Contents, Numbers, Trace

_TOUCHSTONE = re.compile(r"\.(?:[sghyz](\d+)p|ts)$", re.IGNORECASE)
_OPTIONS = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_NO_VALUE = re.compile(r"(?<![\w.])[-+]?9\.9[01]\d*e\+?0*37|\bnan\b")
_MARK = re.compile(r"\s*\[\s*(begin|end)\s+information\s*\]")


@dataclass(frozen=True)
class _Options:
    kind: str
    form: str
    line: int


def is_touchstone(name: str) -> bool:
    return bool(_TOUCHSTONE.search(name))


def read_touchstone(text: str, place: str, hints: Hints, has_elements: bool) -> Contents:
    """`has_elements` says that the file's name numbers an element."""
    network = _network(text, place)
    ports, notes = range(1, network.matrices.shape[1] + 1), []
    parameter, left_out = hints.parameter or "S21", []
    if is_series(parameter):
        if has_elements:
            raise InputError("--parameter: {port} and {element} in --pattern both number elements")
        paths = element_ports(parameter, ports, place)
    else:
        parameter = parameter.upper()
        paths = [_path(parameter, len(ports), place)]
        left_out = ports_left_out(paths[0], ports, hints, has_elements, place)
    notes += check_form(network)
    frequency = Numbers(Heading.parse(0, "frequency"), network.frequency_hz, "hz", place)
    traces = []
    for element, path in enumerate(paths):
        values = values_as_headed(network, path, hints, notes)
        parts = {"complex": Numbers(Heading.parse(1, port_name(path)), values, "", place)}
        by_heading = {"element": float(element)} if is_series(parameter) else {}
        traces.append(Trace(parameter, parts, frequency, by_heading=by_heading))
    return Contents(traces, notes=list(dict.fromkeys(notes)), warnings=left_out)


def _network(text: str, place: str) -> Network:
    from skrf.io import Touchstone

    written = _without_information(text.lower().split("\n"), place)
    lines = [line.partition("!")[0].strip() for line in written]
    keywords = dict(re.findall(r"^\[([^\]]+)\]\s*(\S*)", "\n".join(lines), re.MULTILINE))
    ports = _port_count(keywords, place)
    if "mixed-mode order" in keywords:
        raise InputError(f"{place}: it holds mixed-mode data; save single-ended S-parameters")
    options = _tidy_lines(lines, place, "version" in keywords)
    is_full = keywords.get("matrix format", "full") == "full"
    if ports == 2 and not is_full:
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
    _check_frequencies(frequency_hz, keywords, place)
    if options.kind == "s" and ports <= 2:
        _check_rows(lines, place, 1 + 2 * ports**2, "version" in keywords)
    by_columns = ports == 2 and keywords.get("two-port data order", "21_12") == "21_12"
    first_row = next(n for n, line in enumerate(lines) if line[:1] not in ("", "#", "["))
    return Network(
        place=place,
        frequency_hz=frequency_hz,
        matrices=matrices,
        form=options.form if options.kind == "s" else "ri",
        option_line=options.line,
        by_columns=by_columns,
        comments=written[:first_row] if options.kind == "s" and is_full else [],
    )


def _without_information(lines: list[str], place: str) -> list[str]:
    """Version 2 has a block for free text."""
    marks = [n for n, line in enumerate(lines) if "information" in line and _MARK.match(line)]
    if len(marks) % 2:
        raise InputError(f"{place}, line {marks[-1] + 1}: the information block is not closed")
    for begin, end in zip(marks[::2], marks[1::2], strict=True):
        lines[begin : end + 1] = [""] * (end + 1 - begin)
    return lines


def _port_count(keywords: dict[str, str], place: str) -> int:
    named = _TOUCHSTONE.search(place)
    assert named
    stated = str(keywords.get("number of ports", named[1] or ""))
    if not re.fullmatch(r"[0-9]{1,9}", stated) or not int(stated):
        raise InputError(f"{place}: the number of ports is neither in its name nor stated in it")
    check_limit("ports", int(stated), place)
    return int(stated)


def _check_frequencies(frequency_hz: Reals, keywords: dict[str, str], place: str) -> None:
    count = len(frequency_hz)
    promised = keywords.get("number of frequencies", str(count))
    if promised.lstrip("0") != str(count):
        raise InputError(f"{place}: it promises {promised} frequencies but holds {count}")
    if not (np.isfinite(frequency_hz) & (frequency_hz >= 0)).all():
        raise InputError(f"{place}: a frequency is missing or negative")


def _data_lines(lines: list[str]) -> list[str]:
    return lines[lines.index("[network data]") :] if "[network data]" in lines else lines


def _tidy_lines(lines: list[str], place: str, version_two: bool) -> _Options:
    """Put the option line in the one order that scikit-rf reads, and name any line that is bad."""
    options = None
    for index, line in enumerate(lines):
        where = f"{place}, line {index + 1}"
        if line.startswith("#") and options:
            lines[index] = ""
        elif line.startswith("#"):
            lines[index], kind, form = _option_line(line, where, version_two)
            options = _Options(kind=kind, form=form, line=index + 1)
        elif line and not line.startswith("["):
            line = line if "." in line else line.replace(",", ".")
            lines[index] = _NO_VALUE.sub("nan", line) if "37" in line else line
            if bad := re.search(r"\S*[^\d\s.e+-]\S*", _NO_VALUE.sub("", line).replace("inf", "")):
                raise InputError(f"{where}: '{bad[0][:40]}' is not a number")
    if options is None:
        raise InputError(f"{place}: it has no option line, such as '# GHz S MA R 50'")
    return options


def _option_line(line: str, where: str, version_two: bool) -> tuple[str, str, str]:
    """The line for scikit-rf, the kind of parameter, and the form of its numbers."""
    resistance = re.search(r"\br\s*([-+.\d(][-+.\dej)]*)", line)
    words = (line.replace(resistance[0], " ") if resistance else line)[1:].split()
    chosen = [next((word for word in words if word in group), group[0]) for group in _OPTIONS]
    if unknown := set(words) - {*chosen, "r"}:
        raise InputError(f"{where}: '{min(unknown)}' has no place in a Touchstone option line")
    ohms = resistance[1] if resistance else "50"
    if chosen[1] in "ygh" and not version_two and not re.fullmatch(r"1(\.0*)?", ohms):
        raise InputError(f"{where}: normalised {chosen[1].upper()}-parameters are not read; save S")
    unit, kind, form = chosen
    # S-parameters are fetched as the pairs that were written, so that these can be checked.
    return f"# {unit} {kind} {'ri' if kind == 's' else form} r {ohms}", kind, form


def _check_rows(lines: list[str], place: str, width: int, version_two: bool) -> None:
    """A number lost from one row and gained by another would shift all that lies between."""
    counts = {n: len(line.split()) for n, line in enumerate(lines, 1) if line[:1] not in "#["}
    if not version_two and next(iter(counts.values())) == width:
        for number, count in counts.items():
            if count not in (width, 5):
                raise InputError(f"{place}, line {number}: {count} numbers where {width} belong")


def _path(parameter: str, ports: int, place: str) -> Ports:
    match = re.fullmatch(r"S(\d)(\d)|S[(\[]?(\d{1,3})[,_](\d{1,3})[)\]]?", parameter)
    if not match:
        raise InputError(f"--parameter: '{parameter}' is not an S-parameter such as S21 or S10,1")
    to_port, from_port = (int(group) for group in match.groups() if group)
    if not (1 <= to_port <= ports and 1 <= from_port <= ports):
        raise InputError(
            f"{place}: a {ports}-port file has no {parameter}; name another, as in --parameter S11"
        )
    return to_port, from_port
