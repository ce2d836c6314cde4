"""The values along an axis, as --settings and --frequencies give them."""

import re

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._base.units import Units, quantity


def axis_values(text: str, length: int, units: Units) -> Reals:
    """From FIRST..LAST in even steps, or from a list."""
    if len(ends := re.split(r"\.\.|:", text)) == 2:
        values = np.linspace(quantity(ends[0], units), quantity(ends[1], units), length)
    else:
        values = np.array([quantity(part, units) for part in text.split(",")])
    return distinct(values, length)


def distinct(values: Reals, length: int) -> Reals:
    if len(np.unique(values[np.isfinite(values)])) != length or len(values) != length:
        raise InputError(f"{length} different values are needed, one for each along that axis")
    return values
