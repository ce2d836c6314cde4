"""An ideal array whose amplitudes are not equal."""

import numpy as np
import pytest

from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Isotropic
from thzcal._antenna.expectation import OtherErrors, expected_loss
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.monte_carlo import random_losses

ONE_METRE_HZ = 299_792_458.0
TAPER = 3 * np.hanning(34)[1:-1]
LINE = Antenna(Geometry.lattice((1, 32), 0.5, 0.5), Isotropic(), taper=TAPER)
BEAMS = Beams(LINE, np.array([[20.0, 0]]), ONE_METRE_HZ)


def test_the_tapered_array_is_the_ideal():
    assert BEAMS.ideal_directivity == pytest.approx(TAPER.sum() ** 2 / (TAPER**2).sum())
    assert BEAMS.loss(TAPER * BEAMS.ideal_phasors) == pytest.approx(0, abs=1e-12)
    assert BEAMS.level(BEAMS.ideal_weights * 2, TAPER > 1) == pytest.approx(2)


def test_the_expected_loss_is_the_mean_over_tapered_units():
    errors = np.random.default_rng(0).normal(0, 0.4, (4000, 1, 32))
    mean = BEAMS.loss(TAPER * BEAMS.ideal_phasors * np.exp(1j * errors)).mean()
    assert expected_loss(BEAMS, np.exp(-(0.4**2))) == pytest.approx(mean, rel=0.02)
    assert random_losses(BEAMS, 0.4, OtherErrors(), 4000, 0).mean() == pytest.approx(mean, rel=0.03)
