"""Quantities as engineers type them."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit

SPEED_OF_LIGHT_M_S = 299_792_458.0

Units = Mapping[str, float]
FREQUENCY: Units = {"ghz": 1e9, "thz": 1e12, "mhz": 1e6, "khz": 1e3, "hz": 1.0}
LENGTH: Units = {
    "mm": 1e-3,
    "um": 1e-6,
    "μm": 1e-6,
    "cm": 1e-2,
    "m": 1.0,
    "mil": 25.4e-6,
    "mils": 25.4e-6,
    **dict.fromkeys(("metres", "meters"), 1.0),
    **dict.fromkeys(("millimetres", "millimeters"), 1e-3),
    **dict.fromkeys(("inch", "inches"), 25.4e-3),
}
ANGLE: Units = {
    "deg": math.pi / 180,
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
    **dict.fromkeys(("°", "degree", "degrees"), math.pi / 180),
    "mrad": 1e-3,
}
TIME: Units = {"ms": 1e-3, "s": 1.0, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60.0}
VOLTAGE: Units = {"v": 1.0, "mv": 1e-3, "": 1.0}
CURRENT: Units = {"ma": 1e-3, "a": 1.0, "ua": 1e-6, "μa": 1e-6}
DECIBEL: Units = {"db": 1.0}
WAVELENGTHS = ("lambda", "λ", "wavelength", "wavelengths")

_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(\D*)")
_USUAL_CASE = {"ghz": "GHz", "thz": "THz", "mhz": "MHz", "db": "dB", "v": "V", "ma": "mA"}
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "×": "x", "º": "°", "˚": "°", "\u200b": None})


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def tidy(text: object) -> str:
    """Lower case, with typographic look-alikes and odd spaces made plain."""
    return unicodedata.normalize("NFKC", str(text).translate(_LOOKALIKES)).strip().lower()


def _split(text: object, units: Sequence[str]) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(tidy(text))
    names = " or ".join(_USUAL_CASE.get(name, name) for name in units[:2] if name)
    if not match:
        raise InputError(f"'{text}' is not a number with a unit such as {names}")
    digits, name = match[1], match[2].strip()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", digits):
        raise InputError(f"the comma in '{text}' could mark decimals or thousands; use a point")
    number = float(digits.replace(",", "."))
    if not math.isfinite(number):
        raise InputError(f"'{text}' is too large")
    if not name and number == 0:
        return 0.0, units[0]
    if name not in units:
        problem = f"has the unknown unit '{name}'" if name else "needs a unit"
        raise InputError(f"'{text}' {problem}; write it with {names}")
    return number, name


def quantity(text: object, units: Units) -> float:
    """The value in base units (Hz, m, rad, s, V, A, dB)."""
    number, name = _split(text, list(units))
    return number * units[name]


def positive(text: object, units: Units) -> float:
    value = quantity(text, units)
    if value <= 0:
        raise InputError(f"'{text}' must be above zero")
    return value


def non_negative(text: object, units: Units) -> float:
    value = quantity(text, units)
    if value < 0:
        raise InputError(f"'{text}' must not be negative")
    return value


def length_units(frequency_hz: float) -> Units:
    return {"mm": 1e-3, **dict.fromkeys(WAVELENGTHS, SPEED_OF_LIGHT_M_S / frequency_hz), **LENGTH}


def loss_fraction(text: object) -> float:
    """A loss given in % or dB, as a fraction."""
    number, name = _split(text, ["%", "db"])
    fraction = number / 100 if name == "%" else 1 - 10 ** (-max(number, 0) / 10)
    if not 0 < fraction < 1:
        raise InputError(f"a loss of '{text}' must lie between 0 and 100%, or above 0 dB")
    return fraction


def share(text: object) -> float:
    fraction = quantity(text, {"%": 0.01})
    if not 0 < fraction < 1:
        raise InputError(f"'{text}' must lie between 0 and 100%")
    return fraction


def shape(text: object) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})\s*[x*]\s*(\d{1,9})", tidy(text))
    if not match or 0 in (int(match[1]), int(match[2])):
        raise InputError(f"'{text}' is not rows x columns, such as 8x8 or 1x16")
    rows, columns = int(match[1]), int(match[2])
    check_limit("elements", rows * columns, text)
    return rows, columns


def pair(value: object, example: str) -> tuple[object, object]:
    """Two values, from a list, an array or text with a comma or semicolon between them."""
    if isinstance(value, str):
        parts: list[object] = list(value.strip("()[] ").split(";" if ";" in value else ","))
    else:
        items = value.tolist() if hasattr(value, "tolist") else value
        parts = list(items) if isinstance(items, list | tuple) else []
    if len(parts) != 2:
        raise InputError(f"'{value}' is not a pair such as {example}")
    return parts[0], parts[1]


def direction_deg(value: object) -> tuple[float, float]:
    degrees = {"deg": 1.0, "°": 1.0, "": 1.0}
    theta, phi = (quantity(part, degrees) for part in pair(value, "30,0 (theta and phi)"))
    if abs(theta) > 90 or abs(phi) > 360:
        raise InputError(f"'{value}': theta must lie within 90 deg of broadside, phi within 360")
    return theta, phi
