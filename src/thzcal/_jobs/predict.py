"""The model alone."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.expectation import (
    TAYLOR_REACH_RAD,
    OtherErrors,
    bits_for,
    expected_loss,
    needed_coherence,
)
from thzcal._antenna.monte_carlo import random_losses, yield_sigma_rad
from thzcal._base import units
from thzcal._base.cautions import collected
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._bench.antenna import element_from, geometry_from_option, patterns_from
from thzcal._jobs.arguments import Direction, parsed

_PERCENTILES = (5, 50, 95, 99)


def predict(
    array: str,
    *,
    spacing: str | None = None,
    frequency: str | None = None,
    element: str = "isotropic",
    patterns: str | os.PathLike[str] | None = None,
    steer: Direction = (0, 0),
    sigma: str | None = None,
    max_loss: str | None = None,
    yield_: str | None = None,
    trials: int | None = None,
    bits: int | None = None,
    amplitude: str | None = None,
    seed: int = 0,
    plot: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """The mean loss at a phase error `sigma`, or the sigma that `max_loss` admits."""
    sigma_rad = parsed("--sigma", units.non_negative, sigma, units.ANGLE)
    limit = parsed("--max-loss", units.loss_fraction, max_loss)
    share = parsed("--yield", units.share, yield_)
    frequency_hz = parsed("--frequency", units.positive, frequency, units.FREQUENCY)
    if sigma_rad is None and limit is None:
        raise InputError("give --sigma (as in 0.27rad) or --max-loss (as in 10%)")
    for name, value, least, most in (
        ("bits", bits, 1, 24),
        ("trials", trials, 1, math.inf),
        ("seed", seed, 0, math.inf),
    ):
        if value is not None and not least <= value <= most:
            raise InputError(f"--{name}: {value} is out of range; the least is {least}")
    others = OtherErrors(
        bits, parsed("--amplitude", units.non_negative, amplitude, units.DECIBEL) or 0.0
    )
    if (sigma_rad or 0) > 100 or others.amplitude_db > 20:
        raise InputError("--sigma can be at most 100 rad, and --amplitude at most 20 dB")
    check_limit("trials", trials or 0, "--trials")
    with collected() as warnings:
        antenna = ideal_antenna(array, spacing, frequency_hz, element, patterns)
    geometry = antenna.geometry
    toward = np.array([parsed("--steer", units.direction_deg, steer)])
    beams = Beams(antenna, toward, frequency_hz or units.SPEED_OF_LIGHT_M_S)
    result: dict[str, Any] = {
        "elements": geometry.size,
        "ideal_directivity_dbi": 10 * math.log10(beams.ideal_directivity[0]),
    }
    coupling = "ignores mutual coupling"
    if antenna.patterns is not None:
        coupling = "takes mutual coupling from the patterns"
    notes = [f"The model gives the mean over units with independent errors, and {coupling}."]
    notes += warnings
    if sigma_rad is not None:
        result |= _losses(beams, sigma_rad, others)
    if limit is not None:
        result |= _admissible(beams, limit, others, notes)
    if (
        sigma_rad or result.get("admissible_sigma_rad") or 0
    ) ** 2 + others.variance > TAYLOR_REACH_RAD**2:
        notes.append(
            f"Past {TAYLOR_REACH_RAD} rad the Taylor form is out of its reach; use the exact one."
        )
    losses = None
    if trials or share:
        count = trials or int(np.clip(2e6 // geometry.size, 200, 10_000))
        result["trials"] = count
        if share:
            result["yield_pct"] = 100 * share
        if share and limit is not None:
            result["yield_sigma_rad"] = yield_sigma_rad(beams, limit, share, others, count, seed)
        tried = (sigma_rad, result.get("yield_sigma_rad"), result.get("admissible_sigma_rad"), 0.0)
        at_rad = next(value for value in tried if value is not None)
        losses = random_losses(beams, at_rad, others, count, seed)
        result |= {
            "monte_carlo_sigma_rad": at_rad,
            "monte_carlo_loss_pct": 100 * float(losses.mean()),
            "loss_percentiles_pct": {
                str(p): 100 * float(np.percentile(losses, p)) for p in _PERCENTILES
            },
        }
        if share and sigma_rad is not None:
            result["yield_loss_pct"] = 100 * float(np.quantile(losses, share))
        if limit is not None:
            result["passing_pct"] = 100 * float((losses <= limit).mean())
    if plot is not None:
        from thzcal._report import canvas, model_plots

        if losses is None:
            picture = model_plots.loss_curve(beams, max(0.6, 1.5 * (sigma_rad or 0)), limit, others)
            picture.legend(frameon=False)
        else:
            picture = model_plots.loss_histogram(losses, limit, f"σ = {at_rad:.3f} rad")
        canvas.save(picture, Path(plot))
    return result | {"notes": notes}


def ideal_antenna(
    array: str,
    spacing: str | None,
    frequency_hz: float | None,
    element: str,
    patterns: str | os.PathLike[str] | None,
) -> Antenna:
    if patterns is not None and element != "isotropic":
        raise InputError("give --element or --patterns, but not both")
    geometry = geometry_from_option(array, spacing, frequency_hz)
    alike = parsed("--element", element_from, element, Path(), frequency_hz)
    if patterns is None:
        return Antenna(geometry, alike)
    band_hz = (frequency_hz, frequency_hz) if frequency_hz else None
    own = parsed("--patterns", patterns_from, Path(patterns), geometry, frequency_hz, band_hz)
    return Antenna(geometry, alike, own)


def _losses(beams: Beams, sigma_rad: float, others: OtherErrors) -> dict[str, float | None]:
    loss = float(expected_loss(beams, others.coherence * math.exp(-(sigma_rad**2)))[0])
    taylor = 1 - sigma_rad**2 - others.variance
    return {
        "loss_pct": 100 * loss,
        "loss_db": -10 * math.log10(1 - loss) + 0.0,
        "taylor_loss_pct": 100 * float(expected_loss(beams, taylor)[0]) if taylor >= 0 else None,
    }


def _admissible(
    beams: Beams, limit: float, others: OtherErrors, notes: list[str]
) -> dict[str, Any]:
    coherence = needed_coherence(beams, limit)
    exact = taylor = None
    if not coherence:
        notes.append(
            "Even wholly random phases stay within this loss, so every sigma is admissible."
        )
    elif coherence > others.coherence:
        notes.append(
            "Quantisation and amplitude errors alone pass this loss, so no sigma is admissible."
        )
    else:
        exact, room = (
            math.sqrt(math.log(others.coherence / coherence)),
            1 - coherence - others.variance,
        )
        taylor = math.sqrt(room) if room >= 0 else None
    return {
        "admissible_sigma_rad": exact,
        "taylor_admissible_sigma_rad": taylor,
        "min_bits": bits_for(coherence),
    }
