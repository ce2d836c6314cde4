"""Stages that are read from other directions: the moves, the log, and picking up after a break."""

from contextlib import contextmanager

import numpy as np
import pytest

from thzcal import InputError
from thzcal._acquire.opening import recording
from thzcal._bench.bench import load_bench
from thzcal._core.stages import Stage
from thzcal._methods.plans import ListedPlan
from thzcal._store.run_file import read_run
from truth import write_bench

VIEWS_DEG = np.array([[10.0, 0], [20, 180], [30, 0]])
ROWS = 5


@contextmanager
def opened(folder, resume=False, progress=None):
    sections = {"array": {"shape": "2x2"}, "positioner": {"driver": "sim", "azimuth": {}}}
    bench = load_bench(write_bench(folder / "bench.toml", sections))
    with recording(bench, folder / "run.h5", resume, progress) as recorder:
        yield recorder


def stage_of(views_deg):
    plan = ListedPlan.random(np.random.default_rng(0), ROWS, np.array([4, 2]), alone=False)
    steps = np.arange(ROWS * len(views_deg))
    return Stage("view", plan, np.tile([0.0, 1], (4, 1)), steps, views_deg=views_deg)


def test_each_reading_carries_its_direction_and_each_move_starts_a_segment(tmp_path):
    with opened(tmp_path) as recorder:
        recorder.add(stage_of(VIEWS_DEG))
    run = read_run(tmp_path / "run.h5")
    np.testing.assert_array_equal(run.stages[0].views_deg, VIEWS_DEG)
    np.testing.assert_array_equal(run.log.direction_deg, np.repeat(VIEWS_DEG, ROWS, 0))
    np.testing.assert_array_equal(run.log.segment, np.repeat([1, 2, 3], ROWS))
    assert run.log.complete(run.stages, 0)


def test_a_path_out_of_reach_is_refused_before_the_first_move(tmp_path):
    with opened(tmp_path) as recorder:
        with pytest.raises(InputError, match="cannot reach theta 20, phi 90"):
            recorder.add(stage_of(np.array([[10.0, 0], [20, 90]])))
        assert recorder.instruments.direction_deg is None


def test_a_view_that_was_broken_off_is_read_again_whole(tmp_path):
    def interrupt(purpose, done, total):
        if done == ROWS + 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), opened(tmp_path, progress=interrupt) as recorder:
        recorder.add(stage_of(VIEWS_DEG))
    with opened(tmp_path, resume=True) as recorder:
        run = recorder.fill(0)
    assert run.readings == 3 * ROWS + 2
    segments = run.log.segment[run.log.rows(run.stages, 0)[0]].reshape(3, ROWS)
    assert (segments == segments[:, :1]).all()
