"""Made-up shifters to put behind a solved array: the waves (N, settings) sent to its ports."""

import numpy as np

DEFAULT_BEAMS_DEG = np.array([[0.0, 0.0], [30, 0], [20, 125], [40, 250]])
BITS = (3, 4, 6)
FAULTS = ("uneven", "weak", "rough")


def healthy(rng, size, bits, gain_db=0.5, state_deg=4.0, state_gain_db=0.3):
    """The simulator's usual errors, with static phases all round the circle."""
    count = 1 << bits
    level_db = rng.normal(0, gain_db, (size, 1)) + rng.normal(0, state_gain_db, (size, count))
    phase_deg = rng.uniform(0, 360, (size, 1)) + rng.normal(0, state_deg, (size, count))
    return 10 ** (level_db / 20) * np.exp(
        1j * np.radians(phase_deg + np.arange(count) * 360 / count)
    )


def twin(responses, state_deg=4.0, state_gain_db=0.3):
    """As likely a `healthy` unit, which gives the same readings with all elements on.

    A constant c moves an element's errors by c / response. The part of them that looks so is found
    by least squares, weighted as `healthy` draws them, and is turned into its opposite.
    """
    count, twins = responses.shape[1], []
    scale = np.repeat([8.686 / state_gain_db, 1 / np.radians(state_deg)], count)
    for row in responses:
        relative = row * np.exp(-2j * np.pi * np.arange(count) / count)
        errors = np.log(relative / relative.mean())
        ways = np.column_stack([1 / row, 1j / row, np.ones(count), 1j * np.ones(count)])
        design, seen = np.vstack([ways.real, ways.imag]), np.r_[errors.real, errors.imag]
        x, y, *_ = np.linalg.lstsq(design * scale[:, None], seen * scale)[0]
        twins.append(row - 2 * complex(x, y))
    return np.array(twins)


def faulty(rng, size, bits, fault):
    """Units that tend to lose about 10%, each fault in its own way."""
    if fault == "uneven":
        return healthy(rng, size, bits, gain_db=rng.uniform(2, 3.5))
    if fault == "rough":
        return healthy(rng, size, bits, gain_db=1.5, state_deg=20, state_gain_db=2)
    responses = healthy(rng, size, bits)
    count = max(1, round(size * rng.uniform(0.08, 0.2)))
    responses[rng.choice(size, count, replace=False)] *= rng.uniform(0.2, 0.45)
    return responses


def nearest(solution, seen, beam_deg):
    """Plain rounding of the responses (N, settings) that the probe sees."""
    return np.abs(np.angle(seen / solution.ideal(beam_deg)[:, None])).argmin(1)


def fitted_exponent(solution):
    """The q of the cos^q that fits the mean power pattern to 60 degrees, as a designer might."""
    thetas, phis = np.arange(0, 61, 10), np.arange(0, 360, 15)
    mean = np.array([(np.abs(solution.patterns(theta, phis)) ** 2).mean() for theta in thetas])
    log_cos = np.log(np.cos(np.radians(thetas)))
    return round(float(np.clip(log_cos @ np.log(mean / mean[0]) / (log_cos @ log_cos), 0.3, 5)), 1)
