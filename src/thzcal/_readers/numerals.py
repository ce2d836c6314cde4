"""Numbers as they appear in cells."""

import math
import re
from collections.abc import Iterable

import numpy as np

from thzcal._base.arrays import Complexes
from thzcal._base.units import tidy

_BLANKS = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "---", "—"}
_BLANKS |= {"inf", "-inf", "+inf"}
# A formula that failed, in any language: #DIV/0!, #¡VALOR!, #NAME?, #N/A, #NV, or Calc's Err:502.
_FORMULA_ERROR = re.compile(r"#[¡¿]?[^\W\d_]+(/0)?[!?]|#[^\W\d_]/[^\W\d_]|#nv|err:\d{3}")
_CELL = re.compile(r"([-+]?) ?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d{1,3})? ?([^\d.,+-]*)")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in (".", ",", "' ")}
_REAL = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?|nan|inf"
_COMPLEX = re.compile(
    rf"\(?(?:(?P<re>[-+]?(?:{_REAL}))(?=[-+]))?(?P<signs>[-+]{{0,2}})"
    rf"(?:(?P<im>{_REAL})\*?[ij]|[ij]\*?(?P<im_after>{_REAL}))\)?"
)
_OTHER = {".": ",", ",": "."}
_NOT_A_NUMBER = 9e37  # instruments write 9.91E37 for a point that they do not have


class Ambiguous(ValueError):
    """A mark that may stand for decimals or for thousands."""


def _own_mark(digits: str, exponent: bool) -> str | None:
    """The decimal mark that these digits prove; '' if they have none, None if it is open."""
    marks = [c for c in digits if c in _OTHER]
    if not marks:
        return ""
    if exponent or not _GROUPED[marks[-1]].fullmatch(digits):
        return marks[-1]
    return _OTHER[marks[-1]] if len(marks) > 1 else None


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that a whole table uses; None if 1,234 or 1.234 could be read either way."""
    cells = list(cells)
    if not any("," in cell for cell in cells):
        return "."
    matches = filter(None, (_CELL.fullmatch(cell.lower()) for cell in set(cells)))
    found = [(_own_mark(match[2].strip(), bool(match[3])), match[2]) for match in matches]
    proved = {mark for mark, _ in found if mark}
    unproved = {c for mark, digits in found if mark is None for c in digits if c in _OTHER}
    if not proved and len(unproved) < 2 and (delimiter == ";" or "," not in unproved):
        return next(iter(unproved), ".")
    return next(iter(proved)) if len(proved) == 1 and unproved <= proved else None


def is_formula_error(cell: str) -> bool:
    return bool(_FORMULA_ERROR.fullmatch(cell[:40].lower()))


def parse_cell(cell: str, decimal: str | None, labelled: bool = False) -> tuple[float, str]:
    """The number, NaN for a blank, and any unit written after it."""
    text = tidy(cell).removeprefix("'")
    if text in _BLANKS or is_formula_error(text):
        return math.nan, ""
    if re.fullmatch(r"0x[0-9a-f]{1,8}|0b[01]{1,32}", text):
        return float(int(text, 0)), ""
    if labelled:
        text = re.sub(r"^[a-z#]+[ _#-]*", "", text)
    match = _CELL.fullmatch(text)
    if not match:
        raise ValueError(cell)
    sign, digits, exponent, unit = match[1], match[2].strip(), match[3] or "", match[4].strip()
    mark = _own_mark(digits, bool(exponent))
    if mark is None and (mark := decimal) is None:
        raise Ambiguous(cell)
    whole, _, fraction = digits.partition(mark) if mark else (digits, "", "")
    if any(pattern.fullmatch(whole) for pattern in _GROUPED.values()):
        whole = re.sub(r"\D", "", whole)
    if not (whole + fraction).isdigit():
        raise ValueError(cell)
    return float(f"{sign}{whole}.{fraction}{exponent}"), unit


def is_number(cell: str) -> bool:
    try:
        value, unit = parse_cell(cell[:200], ".")
    except ValueError:
        return False
    return not math.isnan(value) and len(unit) < 4


def _complex_match(cell: str) -> re.Match[str] | None:
    match = _COMPLEX.fullmatch(re.sub(r"\s", "", tidy(cell[:200])))
    # J1 is a connector's name.
    return None if match and match["im_after"] and not match["re"] else match


def is_complex(cell: str) -> bool:
    return bool(_complex_match(cell))


def parse_complex(cell: str) -> complex:
    """As MATLAB, Excel, NumPy and engineers write it: 0.2+0.1i, (0.2+0.1j), 0.2 + j0.1 or 0.2.

    A comma can only be a decimal mark, since none of them groups the digits of a complex number.
    """
    match = _complex_match(cell)
    if match is None:
        real, unit = parse_cell(cell.strip("()"), "," if "," in cell else ".")
        if unit:
            raise ValueError(cell)
        return complex(real)
    parts = (match["re"] or "0", match["im"] or match["im_after"])
    real, imaginary = (float(part.replace(",", ".")) for part in parts)
    return complex(real, -imaginary if match["signs"].count("-") == 1 else imaginary)


def without_placeholders(values: Complexes) -> Complexes:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.abs(values) < _NOT_A_NUMBER, values, np.nan)
