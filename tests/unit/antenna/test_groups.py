from dataclasses import replace

import numpy as np
import pytest

from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Cosine
from thzcal._antenna.feed import Feed
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.groups import Groups
from thzcal._antenna.probe import Probe
from thzcal._antenna.reach import shortfall_db
from thzcal._base.exceptions import InputError
from thzcal._readers.shared_controls import read_controls

HZ = 299_792_458.0  # a wavelength of 1 m


@pytest.mark.parametrize("feed", [None, Feed(6.0, (20, 70), Cosine(6))])
@pytest.mark.parametrize("shape", [(3, 5), (21, 20)])
def test_channels_radiate_and_read_as_their_elements_do(shape, feed):
    rng, geometry = np.random.default_rng(0), Geometry.lattice(shape, 0.5, 0.6)
    groups = Groups(rng.permutation(np.arange(geometry.size) % 7).clip(0, 5))
    alone = Antenna(geometry, Cosine(1.5), feed=feed)
    shared, band = replace(alone, groups=groups), np.array([1.03 * HZ])
    cells = rng.standard_normal((6, 2)) @ [1, 1j]
    of_channels = cells * shared.incident(band)
    of_elements = cells[groups.control] * alone.incident(band)
    toward = np.array([[0.0, 0], [25, 40]])
    assert Beams(shared, toward, HZ, band[0]).directivity(of_channels) == pytest.approx(
        Beams(alone, toward, HZ, band[0]).directivity(of_elements)
    )
    probe = Probe(9.0, (10, 20))
    read = (probe.factor(shared, band) * of_channels).sum()
    scale = np.sqrt(6 / geometry.size)  # each has a mean power of one
    assert read == pytest.approx(scale * (probe.factor(alone, band) * of_elements).sum())


def test_off_its_plane_a_beam_falls_as_a_columns_own_pattern_does():
    geometry = Geometry.lattice((8, 8), 0.5, 0.5)
    antenna = Antenna(geometry, Cosine(1), groups=Groups.of_lattice(geometry, "column"))
    half_step = np.pi / 2 * np.sin(np.radians(8))
    expected = -20 * np.log10(np.sin(8 * half_step) / (8 * np.sin(half_step)))
    assert shortfall_db(antenna, np.array([8, 90]), HZ) == pytest.approx(expected, abs=0.2)
    assert shortfall_db(antenna, np.array([50, 180]), HZ) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "element,control\n0,1\n1,0\n2,1\n",
        "\ufeffControl;Element\r\n2;3\r\n2;1\r\n1;2\r\n",
        "# wiring\nelement\tcontrol\n0\t2\n1\t1\n2\t2",
    ],
)
def test_controls_are_read_in_any_order_from_0_or_1(text, tmp_path):
    (tmp_path / "c.csv").write_text(text, encoding="utf-8")
    assert read_controls(tmp_path / "c.csv", 3).tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,0 1,1", "each of 3 elements"),
        ("0,0 1,1 1,0", "listed twice"),
        ("0,0 1,2 2,2", "no row has control 1"),
        ("0,0 1,1 2,900000", "too high"),
        ("0,0 1,1 2,-1", "control"),
        ("0,0 1,1 2,0.5", "control"),
        ("0,0 1,1 2,", "control"),
    ],
)
def test_a_doubtful_table_of_controls_is_refused(rows, words, tmp_path):
    (tmp_path / "c.csv").write_text("\n".join(["element,control", *rows.split()]))
    with pytest.raises(InputError, match=words):
        read_controls(tmp_path / "c.csv", 3)
