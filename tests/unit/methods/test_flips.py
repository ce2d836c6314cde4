import numpy as np
import pytest

from thzcal._methods.flips import make_plan


@pytest.mark.parametrize("elements", [1, 2, 16, 36, 64])
def test_the_plan_is_orthogonal_and_its_solver_is_least_squares(elements):
    rng = np.random.default_rng(elements)
    plan = make_plan(rng, np.zeros((elements, 2)), None, None)
    x = np.array([1 - 2 * plan.state(row)[0] for row in range(plan.rows)])
    design = np.c_[x, np.ones(plan.rows)]
    assert plan.rows <= elements + 8
    np.testing.assert_array_equal(design.T @ design, plan.rows * np.eye(elements + 1))

    readings = rng.standard_normal((plan.rows, 3, 2)) @ [1, 1j]
    halves, spare = plan.solve(readings)
    fitted, residual, *_ = np.linalg.lstsq(design, readings, rcond=None)
    np.testing.assert_allclose(halves, fitted[:-1], atol=1e-12)
    np.testing.assert_allclose(plan.rows * (np.abs(spare) ** 2).sum(0), residual)
