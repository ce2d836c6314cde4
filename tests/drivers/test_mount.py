"""A mount's kinematics, against rotation matrices."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from thzcal import InputError
from thzcal._base.options import validated
from thzcal_drivers._positioners.mount import Axis, Mount
from truth import toward

ASKEW = {"zero": "-135deg", "sign": -1}


def mount(**keys):
    return validated(Mount[Axis], keys, "positioner")


def probe_as_the_array_sees_it(second, azimuth, other, plane):
    """The probe stays on the room's z, and the array is carried by one axis after the other."""

    def about(axis, angle):
        return Rotation.from_euler(axis, angle, degrees=True)

    if second == "elevation":
        carried = about("x", other) * about("y", -azimuth)
    else:
        carried = about("y", -azimuth) * about("z", -other)
    return (carried * about("z", -plane)).inv().apply([0, 0, 1])


@pytest.mark.parametrize("second", ["elevation", "roll"])
def test_two_axes_put_the_probe_where_it_is_wanted(second):
    described = mount(azimuth=ASKEW, plane="25deg", **{second: {"zero": "10deg"}})
    rng = np.random.default_rng(0)
    for theta, phi in [(0, 0), (90, 0), (90, 115), *(rng.random((200, 2)) * [90, 360])]:
        first, other = positions = described.positions(theta, phi)
        seen = probe_as_the_array_sees_it(second, -(first + 135), other - 10, 25)
        assert seen == pytest.approx(toward(theta, phi), abs=1e-9)
        assert toward(*described.direction(positions)) == pytest.approx(seen, abs=1e-9)


def test_one_axis_reaches_its_own_plane_within_its_limits():
    described = mount(azimuth=ASKEW | {"min": "-20deg", "max": "60deg"}, plane="90deg")
    assert described.positions(60, 90) == pytest.approx([-195])
    assert described.positions(20, 270) == pytest.approx([-115])
    assert described.positions(0, 17) == pytest.approx([-135])
    assert not any(described.reaches(*d) for d in [(60.1, 90), (21, 270), (30, 0), (30, 91)])


def test_a_short_roll_is_made_up_for_by_the_azimuth():
    described = mount(azimuth={}, roll={"min": "5deg", "max": "185deg"})
    assert described.positions(30, 250) == pytest.approx([-30, 70])
    assert described.positions(0, 2) == pytest.approx([0, 182])
    assert mount(azimuth={}, roll={"min": "5deg", "max": "9deg"}).positions(0, 0) == [0, 5]
    one_sided = mount(azimuth={"min": "0deg"}, roll={})
    assert one_sided.positions(30, 250) == pytest.approx([30, -110])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"azimuth": {}, "roll": {}, "elevation": {}}, "not both"),
        ({"elevation": {}}, "add azimuth"),
        ({"azimuth": {"min": "95deg"}}, "min must be below max"),
        ({"azimuth": {"max": 45}}, "positioner.azimuth.max: '45' needs a unit"),
        ({"azimuth": {"sign": 2}}, "positioner.azimuth.sign"),
        ({"azimuth": {"zeor": "1deg"}}, "did you mean 'zero'"),
    ],
)
def test_an_impossible_mount_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        mount(**keys)
