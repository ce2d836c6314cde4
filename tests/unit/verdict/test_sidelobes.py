import numpy as np
import pytest

from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Isotropic
from thzcal._antenna.geometry import Geometry
from thzcal._core.error_terms import ErrorTerms
from thzcal._core.responses import Weights
from thzcal._verdict.metrics import sidelobe_metric
from thzcal._verdict.operating_point import OperatingPoint
from truth import LIGHT_M_S


def test_a_shared_offset_may_lay_its_whole_beam_on_a_sidelobe():
    antenna = Antenna(Geometry.lattice((8, 8), 0.5, 0.5), Isotropic())
    beams = Beams(antenna, np.array([[30.0, 0]]), LIGHT_M_S)
    errors = ErrorTerms(shared_offset=np.full((1, 1, 64), 0.1 + 0j))
    point = OperatingPoint.of(Weights(np.array([LIGHT_M_S]), beams.ideal_weights[None], errors))
    doubled_db = sidelobe_metric(beams, point, np.array([-20.0])).uncertainty(dof=100)
    assert doubled_db == pytest.approx(6.02, abs=0.1)
