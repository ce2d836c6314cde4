import pytest

import thzcal
from crosstalk import one_unit
from helpers import SMALL
from truth import CODED, SINGLE, calibrated, write_bench

ARRAY = {"array": {"shape": "4x4"}}


@pytest.mark.parametrize("method", [SINGLE, CODED])
def test_crosstalk_is_named_counted_and_not_verified(method):
    unit = one_unit(1, 70, ARRAY, method)
    assert unit["true_pct"] > 10
    assert (unit["verified"], unit["passed"], unit["named"], unit["covered"]) == (0, 0, 1, 1)


def test_crosstalk_shows_with_a_single_beam():
    assert not one_unit(1, 70, ARRAY, SINGLE, {"tolerance": {"beams": [[20, 125]]}})["verified"]


@pytest.mark.parametrize("method", [SINGLE, CODED])
def test_leakage_jitter_and_a_wild_reading_are_not_crosstalk(method):
    rough = {"leakage": "-28dB", "jitter": "2deg", "drift": "25deg"}
    last = calibrated(SMALL, method, **rough).result["readings"] - 1
    assert calibrated(SMALL, method, wild=[last - 3], **rough).result["verified"]


def test_a_run_cut_off_just_before_the_whole_beams_is_not_verified(tmp_path):
    def stop(stage, done, total):
        if stage == "verification" and done == total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        thzcal.calibrate(write_bench(tmp_path / "b.toml"), tmp_path / "out", progress=stop)
    assert not thzcal.replay(tmp_path / "out")["verified"]


def test_a_run_cut_off_among_the_whole_beams_is_not_verified(tmp_path):
    def stop(stage, done, total):
        if stage == "beams" and done > 5:
            raise KeyboardInterrupt

    bench = write_bench(tmp_path / "b.toml", SMALL)
    with pytest.raises(KeyboardInterrupt):
        thzcal.calibrate(bench, tmp_path / "o", progress=stop)
    assert not thzcal.replay(tmp_path / "o")["verified"]
    assert thzcal.calibrate(bench, tmp_path / "o", resume=True)["verified"]
