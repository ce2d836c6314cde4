import json

import pytest

from thzcal._bench.bench import load_bench
from thzcal._bench.setup import Setup
from truth import OVER_THE_AIR, write_bench


@pytest.fixture
def saved(tmp_path):
    limits = {"tolerance": {"max_sigma": "1rad", "max_flagged": 2}, "array": {"element": "cos^2"}}
    bench = load_bench(write_bench(tmp_path / "b.toml", OVER_THE_AIR, limits))
    return json.loads(json.dumps(bench.setup.as_dict()))


def stored_again(saved):
    return json.loads(json.dumps(Setup.from_dict(saved).as_dict()))


def test_a_setup_is_read_as_it_was_written(saved):
    assert stored_again(saved) == saved


def test_a_key_from_a_later_version_is_passed_over(saved):
    later = saved | {"new": 1, "shifter": saved["shifter"] | {"new": 2}}
    assert stored_again(later) == saved


def test_a_key_that_an_older_file_lacks_has_its_default(saved):
    older = json.loads(json.dumps(saved))
    del older["tolerance"]["max_sidelobe_db"], older["shifter"]["loss_variation_db"]
    assert stored_again(older) == saved


def test_a_whole_number_may_be_written_with_a_point(saved):
    saved["shifter"]["bits"] = 3.0
    assert Setup.from_dict(saved).controls.codes.tolist() == list(range(8))


@pytest.mark.parametrize("bits", [2.5, -1, "many"])
def test_a_value_that_cannot_be_is_named(saved, bits):
    saved["shifter"]["bits"] = bits
    with pytest.raises(ValueError, match=r"setup\.shifter\.bits"):
        Setup.from_dict(saved)
