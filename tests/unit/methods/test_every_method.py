"""What every method in the registry must do with readings of a known truth."""

import numpy as np
import pytest

from made_up_readings import complex_noise, known_drift, readings_of, responses, staged
from thzcal._base.arrays import power, unit
from thzcal._core.controls import Controls
from thzcal._core.shifter import Shifter
from thzcal._core.stages import REFERENCE
from thzcal._methods.method import Hardware, Prior
from thzcal._methods.registry import METHODS

SHIFTER = Shifter(Controls(3), direction=-1)
ELEMENTS, STATES, NOISE = 24, 8, 0.02
# Method power fits its own drift and noise, and has its own tests.
OF_FIELDS = {name: method for name, method in METHODS.items() if not method.traits.fits_powers}


def solved(method, stage, values, steps=None, drift=None):
    values = np.abs(values) + 0j if method.traits.power_only else values
    return method.solve(readings_of(stage, values, steps, drift), Prior(SHIFTER))


def misses(found, truth):
    """With the phase that all share taken out."""
    return found * unit((found * truth.conj()).sum((1, 2), keepdims=True)).conj() - truth


@pytest.mark.parametrize("method", OF_FIELDS.values(), ids=OF_FIELDS)
class TestEveryMethod:
    @pytest.fixture(autouse=True)
    def _unit(self):
        self.rng = np.random.default_rng(1)
        self.truth = responses(self.rng, ELEMENTS, STATES)

    @pytest.mark.parametrize("repeats", [1, 3])
    def test_the_truth_is_recovered_through_drift(self, method, repeats):
        stage, clean = staged(method, self.rng, self.truth, repeats)
        drift = np.exp(np.linspace(0, 0.1 + 1j, len(clean))[:, None] * [0.97, 1, 1.03])
        solution = solved(method, stage, clean * drift)
        assert np.abs(misses(solution.responses.values, self.truth)).max() < 1e-3
        assert not solution.outliers
        assert not [finding for finding in solution.findings if finding.kind == "warning"]

    def test_state_errors_are_seen_or_counted(self, method):
        truth = responses(self.rng, 128, STATES)
        truth *= np.exp(0.05j * self.rng.standard_normal(truth.shape))
        found = solved(method, *staged(method, self.rng, truth)).responses
        if method.traits.power_only:
            counted = found.errors.residual / power(found.values)
            assert np.sqrt(counted.mean()) == pytest.approx(0.05, rel=0.08)
            assert found.errors.residual_radial.mean() < found.errors.residual_tangential.mean() / 2
        else:
            hidden = truth.mean(1, keepdims=True) if method.traits.hides_offset else 0
            assert np.allclose(found.values[0], truth - hidden)

    @pytest.mark.parametrize("repeats", [1, 2])
    @pytest.mark.parametrize("references", [False, True])
    def test_stated_and_forecast_variances_are_the_real_scatter(self, method, repeats, references):
        stage, clean = staged(method, self.rng, self.truth, repeats)
        values = clean + NOISE * complex_noise(self.rng, len(clean), 200)
        solution = solved(method, stage, values, drift=None if references else known_drift())
        found = solution.responses
        real = power(misses(found.values, self.truth)).mean()
        if method.traits.hides_offset:  # the mean that is put back later has its share of the noise
            real *= STATES / (STATES - 1)
        stated = found.full(found.errors.noise + found.errors.element_gain).mean()
        # Where references and the fit each give a figure, the solvers lean to the larger.
        # Power-only variances leave out that each element is also part of its phase reference.
        most = 1.12 if method.traits.power_only else 1.05
        assert 0.95 < stated / real < (1.25 if references else most)
        assert not solution.outliers
        hardware = Hardware(elements=ELEMENTS, states=STATES, shifter=SHIFTER, can_switch_off=True)
        forecast = method.forecast(hardware)
        noise_rad = forecast.noise_rad(NOISE / np.sqrt(2))
        assert 2 * noise_rad**2 / repeats == pytest.approx(real, rel=0.2)
        assert forecast.error_rad(NOISE / np.sqrt(2)) == np.hypot(noise_rad, forecast.unseen_rad)
        assert forecast.readings_per_state * STATES == pytest.approx(stage.plan.rows, rel=0.15)

    def test_an_outlier_is_pointed_at_until_it_goes_away_or_repeats(self, method):
        stage, clean = staged(method, self.rng, self.truth, repeats=2)
        values = clean + 0.003 * complex_noise(self.rng, len(clean), 1)
        number = stage.plan.rows + 29
        values[stage.steps == number] += 3 * unit(values[stage.steps == number])
        (suspects,) = solved(method, stage, values).outliers
        assert number in suspects
        assert len(suspects) <= STATES
        again = np.r_[[np.argmax(stage.steps == step) for step in (*suspects, REFERENCE)]]
        steps = np.r_[stage.steps, stage.steps[again]]
        gone = solved(method, stage, np.r_[values, clean[again]], steps)
        assert not gone.outliers
        assert np.abs(misses(gone.responses.values, self.truth)).max() < 0.01
        assert not solved(method, stage, np.r_[values, values[again]], steps).outliers

    def test_the_order_holds_every_reading_once(self, method):
        stage, _ = staged(method, self.rng, self.truth, repeats=3)
        order = stage.steps[stage.steps != REFERENCE]
        assert sorted(order) == list(range(3 * stage.plan.rows)) != list(order)
        assert stage.repeats == 3
