"""Responses made up for the tests of single functions."""

import numpy as np

from thzcal._core.controls import Controls
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter

THREE_BITS = Shifter(Controls(3))
CODES = np.arange(8.0)
STATES = np.exp(2j * np.pi * CODES / 8)


def complex_normal(rng, *shape):
    """Of mean power one."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def some_gains(rng, elements, spread_db=0.5):
    size = 10 ** (rng.normal(0, spread_db, (elements, 1)) / 20)
    return size * np.exp(2j * np.pi * rng.random((elements, 1)))


def responses(values, noise=0.0, dof=0.0, **terms):
    """At one frequency, from values (N, K). `noise` is circular."""
    terms = {"noise_radial": noise / 2, "noise_tangential": noise / 2} | terms
    arrays = {name: np.array(term, ndmin=3) for name, term in terms.items()}
    return Responses(np.array([3e11]), np.array(values)[None], ErrorTerms(dof=dof, **arrays))


def turned_onto(values, target):
    """Without the common phase, which is arbitrary."""
    return values * np.exp(1j * np.angle(np.vdot(values, target)))
