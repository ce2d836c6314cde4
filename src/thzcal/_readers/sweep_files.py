"""One text file or workbook of measurements, in whichever layout it turns out to have."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.units import FREQUENCY, located, positive, tidy
from thzcal._readers import columns
from thzcal._readers.citi import citi_tables, is_citi
from thzcal._readers.files import text_and_guess
from thzcal._readers.headings import Heading
from thzcal._readers.mdif import is_mdif, mdif_tables
from thzcal._readers.quantities import UNITS_OF, is_whole
from thzcal._readers.sweeps import Hints
from thzcal._readers.table import HeaderTest, Misfit, NoHeader, Table, read_table
from thzcal._readers.table_traces import TIME_NAMES, Context, NoSuchTrace, traces_in
from thzcal._readers.touchstone import is_touchstone, read_touchstone
from thzcal._readers.traces import Contents

_WANTED = (
    "element, setting or frequency, and re and im or a phase, as in 'element,setting,"
    "frequency_ghz,magnitude_db,phase_deg' or 'Freq(Hz),S21(DB),S21(DEG)'. For other names give "
    "--column element=NAME and so on; with no header give places, as in --column setting=1 "
    "--column phase=2, or --axes for a bare array"
)
_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CW = re.compile(r"(?im)^\W*CW[ _]?Freq\w*[ \t:=,;]+([-+.,\de]*\d[ ,;\t]*[a-z]*)")
_MOST_BLOCKS = 256


def read_file(data: bytes, place: str, hints: Hints, context: Context) -> Contents:
    columns.check_kinds(hints)
    if data.startswith(_BINARY) and not is_touchstone(place):
        return traces_in(_table(data, place, hints, context), hints, context)
    text, guess = text_and_guess(data, place)
    if is_touchstone(place):
        return read_touchstone(text, place, hints, "element" in context.by_name)
    blocks: Sequence[Table | str]
    if is_citi(text):
        blocks = citi_tables(text, place)
    elif is_mdif(text):
        blocks = mdif_tables(text, place)
    else:
        blocks = list(_blocks(text, place))
        context = replace(context, cw_hz=_cw_frequency_hz(text, place))
    contents = _from_blocks(blocks, place, hints, context)
    if guess:
        contents.notes.append(guess)
    return contents


def _cw_frequency_hz(text: str, place: str) -> float | None:
    """From a comment such as '!CW Freq: 300000000000 Hz'."""
    if not (match := _CW.search(text[:100_000])):
        return None
    line = text.count("\n", 0, match.start(1)) + 1
    with located(f"{place}, line {line}"):
        stated = re.sub(r"[ ,;\t]+(?=[a-zA-Z]*$)", "", match[1])
        return positive(stated, {**FREQUENCY, "": 1.0})


def _from_blocks(
    blocks: Sequence[Table | str], place: str, hints: Hints, context: Context
) -> Contents:
    """The first block with the wanted trace; and, if it holds only a part, one with the rest."""
    found: list[Contents] = []
    refusals: list[InputError] = []
    for block in blocks:
        try:
            if isinstance(block, str):
                block = _table(block.encode(), place, hints, context)
            contents = traces_in(block, hints, context)
        except (NoSuchTrace, NoHeader) as error:
            refusals.append(error)
            continue
        held = {part: None for each in found for part in each.traces[0].parts}
        if not found or is_whole(contents.traces[0].parts):
            found = [contents]
        elif held.keys().isdisjoint(contents.traces[0].parts):
            found.append(contents)
        if is_whole({part: None for each in found for part in each.traces[0].parts}):
            break
    if not found:
        raise next((e for e in reversed(refusals) if isinstance(e, NoSuchTrace)), refusals[0])
    first = found[0]
    for other in found[1:]:
        first.traces += other.traces
        first.notes += [note for note in other.notes if note not in first.notes]
    if len(found) < len(blocks):
        lines = " and ".join(str(each.traces[0].first.header_line) for each in found)
        first.notes.append(f"of {len(blocks)} blocks of data, only that at line {lines} was read")
    return first


def _blocks(text: str, place: str) -> Iterator[str]:
    """Each BEGIN to END of a Keysight file by itself, on the lines where it stood."""
    begins = list(re.finditer(r'(?im)^"?BEGIN\b.*', text))
    if len(begins) > _MOST_BLOCKS:
        raise InputError(
            f"{place}: {len(begins)} blocks of data is past the limit of {_MOST_BLOCKS}"
        )
    headers = [
        _fieldfox_header(text[begins[n - 1].end() if n else 0 : begin.start()], text, begin.end())
        for n, begin in enumerate(begins)
    ]
    if len(begins) < 2 and not any(headers):
        yield text
        return
    for n, (begin, header) in enumerate(zip(begins, headers, strict=True)):
        end = begins[n + 1].start() if n + 1 < len(begins) else len(text)
        blank_lines = text.count("\n", 0, begin.start())
        check_limit("bytes of text", blank_lines * len(begins), place)
        yield "\n" * blank_lines + header + text[begin.end() : end]


def _fieldfox_header(comments: str, text: str, start: int) -> str:
    """A header row from '! DATA Freq,S21', '! FREQ UNIT Hz' and '! DATA UNIT dB'."""

    def entries(keyword: str) -> list[str]:
        found = re.findall(rf'(?im)^"?! ?{keyword}[ \t]+(?!UNIT\b)(.*)', comments)
        cells = re.split("[,;\t|]", found[-1].replace('"', "")) if found else []
        return [cell.strip() for cell in cells if cell.strip()]

    names, units = entries("DATA"), entries("DATA UNIT")
    if len(names) < 2 or columns.role_of(Heading.parse(0, names[0])) != "frequency":
        return ""
    if len(units) == 1 and len(set(names)) == len(names):
        units = [units[0] if _fits(name, units[0]) else "" for name in names[1:]]
    if len(units) != len(names) - 1:
        units = [""] * (len(names) - 1)
    labels = [
        f"{name} ({unit})" if unit else name
        for name, unit in zip(names, [*(entries("FREQ UNIT") or [""])[:1], *units], strict=True)
    ]
    first_row = text[start : start + 1000].strip().partition("\n")[0]
    return next((mark for mark in "\t;|," if mark in first_row), "\t").join(labels)


def _fits(name: str, unit: str) -> bool:
    """Whether a trace can have the file's one unit, as 'S21 Phase' cannot have dB."""
    column = columns.value_column(Heading.parse(0, name))
    return column is None or Heading.parse(0, f"x ({unit})").unit in UNITS_OF[column.part]


def _table(data: bytes, place: str, hints: Hints, context: Context) -> Table:
    """Under the most telling header that the file has."""
    refusals = []
    for is_header in _header_tests(hints, context):
        try:
            table = read_table(data, place, is_header, _WANTED, hints.decimal, hints.sheet)
        except (NoHeader, Misfit) as error:
            refusals.append(error)
            continue
        if is_header is None and not hints.columns:
            if len(table.headings) != 2:
                continue
            table.notes.append("there is no header; the first column was read as the frequency")
            table.headings[0] = Heading.parse(0, "frequency")
        return table
    raise next((error for error in refusals if not isinstance(error, NoHeader)), refusals[0])


def _header_tests(hints: Hints, context: Context) -> list[HeaderTest | None]:
    """None stands for a table with no header."""
    stated = {tidy(label): role for role, label in hints.columns.items()}

    def roles(headings: list[Heading]) -> list[str | None]:
        return [stated.get(tidy(h.label)) or columns.role_of(h) for h in headings]

    def parts(headings: list[Heading]) -> int:
        return sum(role in columns.PARTS for role in roles(headings))

    def is_long(headings: list[Heading]) -> bool:
        return bool({"element", "setting", "row"} & set(roles(headings)) and parts(headings))

    def is_sweep(headings: list[Heading]) -> bool:
        has_axis = "frequency" in roles(headings) or any(
            h.words[:1] in TIME_NAMES for h in headings
        )
        return has_axis and parts(headings) > 0

    def is_indexed(headings: list[Heading]) -> bool:
        return bool({"element", "setting", "row", "frequency"} & set(roles(headings)))

    def has_values(headings: list[Heading]) -> bool:
        # Numbers run into the words of a wide table's headings, as in re00.
        plain = [Heading.parse(h.index, re.sub(r"\d+", " ", h.label)) for h in headings]
        return max(parts(headings), parts(plain)) > (len(headings) > 2)

    tests: list[HeaderTest | None] = [is_long, is_sweep, is_indexed, has_values]
    if context.by_name:
        tests[:2] = is_sweep, is_long
    if any(map(columns.is_place, hints.columns.values())):
        return [*tests[:3], None]
    return [*tests, None] if context.named_part else tests
