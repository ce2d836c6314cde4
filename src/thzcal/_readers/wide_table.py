"""Tables with columns of their own for each element or setting, as in 'state,re00,im00,re01'."""

import re
from collections.abc import Sequence
from dataclasses import replace

from thzcal._base.text import listing
from thzcal._base.units import VOLTAGE, tidy
from thzcal._core.controls import Controls
from thzcal._readers.columns import INDEX_OF, MATRIX_ENTRY
from thzcal._readers.headings import Heading
from thzcal._readers.ports import port_name, ports_in, without_ports
from thzcal._readers.sweeps import Hints
from thzcal._readers.table import Table

_NUMBER = re.compile(r"((?:(?<![a-z\d])-)?\d{1,9}(?:[.,p]\d{1,9})?)(?: ?(m?v)(?![a-z]))?")
_ROLES = ("element", "setting", "repeat")
_NOT_AN_INDEX = re.compile(r"(?<![a-z])(trc|tr|trace|mem|column)(?![a-z])|hz")


def numbered_columns(
    table: Table, free: Sequence[Heading], known: Sequence[str], hints: Hints
) -> tuple[str, dict[float, list[Heading]]] | None:
    """The index that runs across the table and, for each of its values, the headings without it.

    `known` are the indices that the rows or the file's name give. None if the table is not wide.
    """
    families: dict[tuple[str, str], dict[str, Heading]] = {}
    roles = set()
    for heading in free:
        if found := _without_number(heading):
            digits, role, rest = found
            family = families.setdefault((rest.key, rest.unit), {})
            if digits in family:
                raise table.error(None, f"two columns are named '{heading.label}'; keep one")
            family[digits] = rest
            roles.add(role)
    widest = max(map(len, families.values()), default=0)
    if widest < 2:
        return None
    groups: dict[str, list[Heading]] = {}
    # A few numbered columns beside many are something else, such as two thermometers.
    for family in (family for family in families.values() if 2 * len(family) > widest):
        for digits, heading in family.items():
            groups.setdefault(digits, []).append(heading)
    groups = {digits: groups[digits] for digits in sorted(groups, key=float)}
    role = _role_across(table, roles - {""}, known, len(groups), hints)
    numbers = [float(digits) for digits in groups]
    if role == "element":
        numbers = _element_numbers(table, list(groups), hints)
    elif role == "repeat" and any(number % 1 or number < 0 for number in numbers):
        return None
    if len(set(numbers)) < len(numbers):
        raise table.error(None, f"two of {listing(groups)} in the headings are the same {role}")
    table.notes.append(f"the numbers in the headings were read as the {role}: {listing(groups, 4)}")
    return role, dict(zip(numbers, groups.values(), strict=True))


def _without_number(heading: Heading) -> tuple[str, str, Heading] | None:
    """The number in a heading, the index that a word beside it names, and the rest."""
    text, ports = without_ports(heading.label[:200], " "), ports_in(heading.label[:200])
    numbers = _NUMBER.findall(text)
    if len(numbers) != 1 or _NOT_AN_INDEX.search(text) or MATRIX_ENTRY.search(text):
        return None
    digits, volts = re.sub("[,p]", ".", numbers[0][0]), numbers[0][1]
    if volts:
        digits = str(float(digits) * VOLTAGE[volts])
    rest = Heading.parse(heading.index, _NUMBER.sub(" ", text))
    named = [word for word in rest.words if INDEX_OF.get(word) in _ROLES]
    role = "setting" if volts else next((INDEX_OF[word] for word in named), "")
    words = tuple(word for word in rest.words if word not in named)
    if ports:
        words = (*words, tidy(port_name(ports)))
    unit = rest.unit if volts and heading.unit in VOLTAGE else rest.unit or heading.unit
    return digits, role, replace(heading, words=words, unit=unit)


def _role_across(
    table: Table, named: set[str], known: Sequence[str], count: int, hints: Hints
) -> str:
    stated = re.split(r"[\s,;]+", tidy(hints.axes or ""))[-1]
    role = None
    if stated in _ROLES:
        role = stated
    elif len(named) == 1:
        (role,) = named
    elif "element" not in known and (count == hints.elements or "setting" in known):
        role = "element"
    elif "element" in known and count == len(Controls(hints.bits).codes):
        role = "setting"
    if role is None or role in known:
        raise table.error(
            None,
            f"it has {count} numbered sets of columns. Say what the rows and the columns are, as "
            "in --axes element,setting or --axes element,repeat; or name one with --parameter",
        )
    return role


def _element_numbers(table: Table, names: list[str], hints: Hints) -> list[float]:
    if not all(name.isdigit() for name in names):
        raise table.error(None, f"{listing(names, 4)} in the headings cannot number elements")
    numbers = [float(name) for name in names]
    if hints.shape is None or max(numbers) - min(numbers) < len(numbers):
        return numbers
    rows, columns = hints.shape
    for first in (0, 1):
        places = [f"{r + first}{c + first}" for r in range(rows) for c in range(columns)]
        if sorted(names) == places:
            table.notes.append("the two digits in each heading were read as row and column")
            return [float(places.index(name)) for name in names]
    return numbers
