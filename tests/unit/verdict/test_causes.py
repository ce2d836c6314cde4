import numpy as np
import pytest

from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Isotropic
from thzcal._antenna.geometry import Geometry
from thzcal._core.controls import Controls
from thzcal._tables.nearest import Choices
from thzcal._verdict.causes import causes, widest_gap_rad
from truth import LIGHT_M_S

N = 8
LINE = Beams(Antenna(Geometry.lattice((1, N), 0.5, 0.5), Isotropic()), np.zeros((1, 2)), LIGHT_M_S)
ALL = np.ones(N, bool)
ALTERNATE = (-1.0) ** np.arange(N)


def over(degrees):
    phases = np.radians(np.linspace(0, degrees, 8))
    return Choices(np.arange(8.0), np.tile(np.exp(1j * phases), (N, 1)))


def found(weights, healthy=ALL, change=None, bits=3, degrees=315, band=0.0):
    loss = float(LINE.loss(weights[None])[0])
    each = causes(
        LINE,
        weights[None] + 0j,
        healthy=healthy,
        choices=over(degrees),
        controls=Controls(bits),
        max_loss=0.1,
        loss_at_table=loss,
        loss_over_band=loss + band,
        change=change,
    )
    return {cause.name: cause.share for cause in each}


def test_each_cause_alone_gets_its_closed_form():
    turned, alive = np.exp(0.2j * ALTERNATE), np.arange(N) > 0
    assert found(1j * alive, alive) == pytest.approx({"dead or bad elements": 1 / N})
    assert found(1 + ALTERNATE / 2) == pytest.approx({"amplitude spread": 0.2})
    assert found(np.ones(N), band=0.03) == pytest.approx({"bandwidth": 0.03})
    for name, options in (
        ("quantisation", {}),
        ("range", {"degrees": 200}),
        ("range", {"bits": None}),
        ("change since calibration", {"change": 2j * turned}),
    ):
        assert found(turned, **options) == pytest.approx({name: np.sin(0.2) ** 2})
    assert found(turned**3) == pytest.approx({"phase errors": np.sin(0.6) ** 2})


def test_the_widest_gap():
    assert np.degrees(widest_gap_rad(over(200), ALL)) == pytest.approx(160, abs=2)
