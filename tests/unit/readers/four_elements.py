"""A 1x4 array with one state, and the helpers that write and read it."""

from pathlib import Path

import numpy as np
import pytest

import thzcal
from thzcal._antenna.geometry import Geometry
from thzcal._readers.measurements import read_measurements
from thzcal._readers.sweeps import Hints

DEG = np.array([10.0, 72.5, -48.0, 131.0])
SIZE = np.array([0.5, 0.25, 0.75, 0.625])
VALUES = SIZE * np.exp(1j * np.radians(DEG))
DB = 20 * np.log10(SIZE)
FREQUENCIES_HZ = (299e9, 300e9, 301e9)
ARRAY = "--array 1x4 --frequency 300GHz"


def write(name, *lines):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")


def row(*cells):
    return ",".join(map(str, cells))


def two_port(s21, s12=None, options="Hz S RI R 50", comment=""):
    pairs = [0.1, s21, s21 if s12 is None else s12, 0.1]
    numbers = " ".join(f"{complex(value).real} {complex(value).imag}" for value in pairs)
    return [f"# {options}", comment, *(f"{f} {numbers}" for f in FREQUENCIES_HZ)]


def measured(source, shape=(1, 4), **hints):
    return read_measurements(Path(source), Hints(300e9, **hints), Geometry.lattice(shape, 1, 1))


def values_in(found):
    """(N, K) at 300 GHz, or (N) if there is one state."""
    responses, index = found.averages.responses.including(300e9)
    return responses.values[index].squeeze()


def read(source, **hints):
    return values_in(measured(source, **hints))


def said(source, **hints):
    return "\n".join(measured(source, **hints).notes)


def asks(source, *words, **hints):
    with pytest.raises(thzcal.InputError) as caught:
        measured(source, **hints)
    assert all(word in str(caught.value) for word in words), caught.value
    return True
