"""The solver of method power, on readings of a known truth."""

import numpy as np
import pytest

from detector_lab import switched_lines
from made_up_readings import complex_noise, known_drift, readings_of, staged
from thzcal._base.arrays import power
from thzcal._base.exceptions import BenchFault
from thzcal._core.controls import Controls
from thzcal._core.shifter import Shifter
from thzcal._methods.method import Hardware, Prior
from thzcal._methods.power import METHOD, SWITCHED

SHIFTER, NOISE = Shifter(Controls(3), direction=-1), 0.05


class Unit:
    def __init__(self, method=METHOD, bits=3, repeats=1, gains=1.0, static_rad=None, elements=24):
        rng = np.random.default_rng(2)
        self.truth = switched_lines(rng, elements, bits, static_rad) * np.reshape(gains, (-1, 1))
        self.stage, field = staged(method, rng, self.truth, repeats)
        self.powers = power(field + NOISE * complex_noise(rng, *field.shape))
        self.method, self.prior = method, Prior(SHIFTER)

    def solved(self, powers=None, steps=None):
        powers = self.powers if powers is None else powers
        readings = readings_of(self.stage, powers + 0j, steps, known_drift())
        return self.method.solve(readings, self.prior)

    def error_variance(self, solution, mirrored=False):
        found, truth = solution.responses.values[0], self.truth
        if self.method.traits.hides_offset:
            truth = truth - truth.mean(1, keepdims=True)
        found = found.conj() if mirrored else found
        return power(found * np.vdot(truth, truth) / np.vdot(truth, found) - truth).mean()


def warnings_of(solution):
    return [finding.code for finding in solution.findings if finding.kind == "warning"]


@pytest.mark.parametrize(("method", "repeats"), [(METHOD, 1), (METHOD, 3), (SWITCHED, 1)])
def test_stated_and_forecast_variances_are_the_real_scatter(method, repeats):
    unit = Unit(method, repeats=repeats)
    solution = unit.solved()
    real = unit.error_variance(solution) * (8 / 7 if method.traits.hides_offset else 1)
    assert solution.responses.errors.variance.mean() == pytest.approx(real, rel=0.25)
    forecast = method.forecast(
        Hardware(elements=24, states=8, shifter=SHIFTER, can_switch_off=True)
    )
    assert 2 * forecast.noise_rad(NOISE / np.sqrt(2)) ** 2 / repeats == pytest.approx(real, rel=0.4)
    assert forecast.readings_per_state * 8 == pytest.approx(unit.stage.plan.rows, abs=8)
    assert not (solution.outliers or warnings_of(solution))


def test_the_unit_and_a_drifting_offset_and_gain_do_not_matter():
    unit = Unit()
    time = np.linspace(0, 1, len(unit.powers))[:, None]
    solution = unit.solved(1e-15 * ((1 + 0.1 * time) * unit.powers - 900 + 40 * np.sin(3 * time)))
    assert unit.error_variance(solution) < 2 * unit.error_variance(unit.solved())
    stated = solution.responses.errors.noise.mean() / power(solution.responses.values).mean()
    assert stated == pytest.approx(unit.error_variance(solution), rel=0.4)
    assert np.ptp(solution.drift.log_gain[:, 0].real) == pytest.approx(np.log(1.1) / 2, rel=0.2)


def test_the_stated_direction_chooses_the_image():
    unit = Unit()
    unit.prior = Prior(Shifter(Controls(3), direction=1))
    assert unit.error_variance(unit.solved(), mirrored=True) < 1e-3


@pytest.mark.parametrize("static_rad", [0.5, None])
def test_one_bit_is_settled_by_known_gains_or_said_to_be_unclear(static_rad):
    gains = np.linspace(0.4, 1, 48) * np.exp(0.02j * np.arange(48) ** 2)
    unit = Unit(bits=1, gains=gains, static_rad=static_rad, elements=48)
    unit.prior = Prior(Shifter(Controls(1)), known_gains=gains[None])
    solution = unit.solved()
    if static_rad:
        assert unit.error_variance(solution) < 1e-3
    assert warnings_of(solution) == ([] if static_rad else ["power-mirror-unclear"])


def test_a_wild_reading_is_left_out_and_pointed_at_until_it_repeats():
    unit = Unit()
    row = np.argmax(unit.stage.steps == 29)
    unit.powers[row] += 100
    solution = unit.solved()
    assert np.concatenate(solution.outliers).tolist() == [29]
    assert unit.error_variance(solution) < 1e-3
    again = unit.solved(np.r_[unit.powers, unit.powers[[row]]], np.r_[unit.stage.steps, 29])
    assert (again.outliers, warnings_of(again)) == ([], ["power-misfits"])


def test_readings_that_are_not_linear_in_power_are_noticed():
    unit = Unit()
    assert "not-additive" in warnings_of(unit.solved(unit.powers / (1 + unit.powers / 150)))
    assert {"not-additive", "power-no-fit"} & set(warnings_of(unit.solved(np.sqrt(unit.powers))))
    for wrong in (10 * np.log10(unit.powers), -unit.powers):
        with pytest.raises(BenchFault, match="unit and sign"):
            unit.solved(wrong)
    with pytest.raises(BenchFault, match="hardly change"):
        unit.solved(0 * unit.powers)
