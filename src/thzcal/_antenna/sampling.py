"""From sampled patterns to `Patterns`: made smooth, checked for a coarse grid, and thinned."""

import numpy as np

from thzcal._antenna.own_patterns import Patterns
from thzcal._antenna.sphere import Sampled, ring_areas
from thzcal._base.arrays import Complexes, Indices, Reals, phasor, power
from thzcal._base.cautions import warn
from thzcal._base.exceptions import InputError

MOST_THETA_STEP_DEG = 15.0
MOST_PHI_STEP_DEG = 30.0
# Roughness is the error with which every other sample follows from the rest. The bounds were
# set on dipole arrays solved full-wave; benchmarks/own_patterns.py measures what they let through.
_FAIR_STEPS_DEG = (10.0, 15.0)
_MOST_ROUGHNESS_FAIR = 0.15  # it leaves room for the noise of a measured pattern
_MOST_ROUGHNESS_COARSE = 0.06
_NOTABLE_ROUGHNESS = 0.025
_THINNING_ERROR = 1e-3  # of the field, along each axis: under 0.01 dB
_STRIDES = (12, 8, 6, 5, 4, 3, 2)
_SLACK_DEG = 1e-3


def patterns_from_samples(
    positions_m: Reals, frequency_hz: Reals, theta_rad: Reals, phi_rad: Reals, local: Complexes
) -> Patterns:
    """`local` (F, T, P, N, C) has each element's phase about its own position."""
    _check_steps(theta_rad, phi_rad)
    rings = _radiating_rings(theta_rad, local)
    theta_rad = theta_rad[:rings]
    choices = [_smoothest(theta_rad, phi_rad, values[:rings]) for values in local]
    _check_roughness(theta_rad, phi_rad, max(roughness for _, roughness in choices))
    smooth = np.stack([values for values, _ in choices])
    rows, columns = _needed(theta_rad, phi_rad, smooth)
    return Patterns(
        positions_m=positions_m,
        frequency_hz=frequency_hz,
        theta_rad=theta_rad[rows],
        phi_rad=phi_rad[columns],
        local=np.ascontiguousarray(smooth[:, rows][:, :, columns], np.complex64),
    )


def without_common_phase(local: Complexes) -> Complexes:
    """(T, P, N, C) with the phase that all elements share made steady from broadside outward.

    Each sample is turned so that its inner product with the one before it in theta is real. That
    takes out a distant origin, and the arbitrary phase that each move of a positioner adds.
    """
    flat = local.reshape(*local.shape[:2], -1)
    steps = np.empty(flat.shape[:2], flat.dtype)
    steps[0] = np.vecdot(flat[0], flat[0, 0])
    steps[1:] = np.vecdot(flat[1:], flat[:-1])
    turns = phasor(np.cumsum(np.angle(steps), axis=0, dtype=float))
    return np.asarray(local * turns[..., None, None].astype(local.dtype))


def made_alike(theta_rad: Reals, local: Complexes) -> Complexes:
    """(T, P, N, C), each element's scaled to the same power, and to the phase of the typical one.

    A scan cannot know a pattern's scale, and sets it to one toward its probe. That changes no
    directivity, but the ideal array would then hold that direction's ripple. Ripple averages out
    over the sphere, so this is nearer to equal waves at the ports. The typical pattern is the
    first singular vector.
    """
    weighted = local * np.sqrt(ring_areas(theta_rad))[:, None, None, None]
    rows = np.moveaxis(weighted, 2, 0).reshape(local.shape[2], -1)
    overlaps = rows @ rows.conj().T
    shares = np.linalg.eigh(overlaps)[1][:, -1]
    scales = np.sqrt(overlaps.diagonal().real) * phasor(np.angle(shares * shares.sum().conj()))
    return np.asarray(local / scales[:, None], local.dtype)


def thinning_error(
    theta_rad: Reals, phi_rad: Reals, local: Complexes, rows: Indices, columns: Indices
) -> float:
    """The RMS error, as a share of the field, were `local` rebuilt from these rows and columns."""
    kept = Sampled(theta_rad[rows], phi_rad[columns], local[rows][:, columns])
    missed = kept.on_grid(theta_rad, phi_rad) - local
    wrong, whole = (a.reshape(len(a), -1) for a in (missed, local))
    areas = ring_areas(theta_rad)
    return float(np.sqrt(areas @ np.vecdot(wrong, wrong).real / (areas @ power(whole).sum(1))))


def _every(stride: int, theta_rad: Reals) -> Indices:
    """Counted from the last ring, where the table must go on ending, and always with the first."""
    return np.union1d(0, np.arange(len(theta_rad))[::-stride])


def _check_steps(theta_rad: Reals, phi_rad: Reals) -> None:
    theta_step, phi_step = _largest_steps_deg(theta_rad, phi_rad)
    if phi_step > 90:
        raise InputError(
            f"phi must go all round, but {phi_step:g} deg of it are missing. An element's own "
            "pattern has no symmetry to fill them from; export the whole sphere."
        )
    if theta_step > MOST_THETA_STEP_DEG + _SLACK_DEG or phi_step > MOST_PHI_STEP_DEG + _SLACK_DEG:
        raise _too_coarse(theta_rad, phi_rad)


def _check_roughness(theta_rad: Reals, phi_rad: Reals, roughness: float) -> None:
    steps_deg = _largest_steps_deg(theta_rad, phi_rad)
    fair = np.less_equal(steps_deg, _FAIR_STEPS_DEG).all()
    if roughness > (_MOST_ROUGHNESS_FAIR if fair else _MOST_ROUGHNESS_COARSE):
        raise _too_coarse(theta_rad, phi_rad)
    if roughness > _NOTABLE_ROUGHNESS:
        warn(
            f"the patterns' grid of {steps_deg[0]:g} by {steps_deg[1]:g} deg barely follows their "
            "ripple, so a directivity may be out by up to 0.3 dB; a finer grid would mend that"
        )


def _largest_steps_deg(theta_rad: Reals, phi_rad: Reals) -> tuple[float, float]:
    theta_step = np.diff(np.r_[-theta_rad[0], theta_rad]).max()
    phi_step = np.diff(np.r_[phi_rad, phi_rad[0] + 2 * np.pi]).max()
    return round(float(np.degrees(theta_step)), 3), round(float(np.degrees(phi_step)), 3)


def _too_coarse(theta_rad: Reals, phi_rad: Reals) -> InputError:
    theta_step, phi_step = _largest_steps_deg(theta_rad, phi_rad)
    return InputError(
        f"a grid of {theta_step:g} deg in theta by {phi_step:g} deg in phi is too coarse to follow "
        f"these patterns, or they are noisy. Give them with steps of at most "
        f"{min(theta_step / 2, 3):g} deg and {min(phi_step / 2, 5):g} deg."
    )


def _radiating_rings(theta_rad: Reals, local: Complexes) -> int:
    """Over a ground plane the field drops to zero, and no polynomial must reach across that."""
    lit = np.flatnonzero([local[:, ring].any() for ring in range(len(theta_rad))])
    if not lit.size:
        raise InputError("every field is zero; export complex fields, and not gains alone")
    if theta_rad[lit[-1]] >= np.radians(90 - _SLACK_DEG):
        return int(lit[-1]) + 1
    return min(int(lit[-1]) + 2, len(theta_rad))  # the field falls to a zero that belongs to it


def _smoothest(theta_rad: Reals, phi_rad: Reals, local: Complexes) -> tuple[Complexes, float]:
    """The fields, scaled to a mean gain of one, and their roughness.

    The common phase is kept where that is smoother: taking it out leaves a kink at a shared null.
    """
    if not local.any():
        raise InputError("at one frequency, every field is zero")
    local = (local / np.abs(local).max()).astype(np.complex64)
    local /= np.sqrt(ring_areas(theta_rad) @ power(local).sum(-1).mean((1, 2)) / 2)
    halved = _every(2, theta_rad), np.arange(0, len(phi_rad), 2)
    choices = local, without_common_phase(local)
    roughness = [thinning_error(theta_rad, phi_rad, choice, *halved) for choice in choices]
    return choices[int(np.argmin(roughness))], min(roughness)


def _needed(theta_rad: Reals, phi_rad: Reals, local: Complexes) -> tuple[Indices, Indices]:
    """The fewest rings and meridians from which the others follow."""
    all_rows, all_columns = np.arange(len(theta_rad)), np.arange(len(phi_rad))
    theta_step, phi_step = _largest_steps_deg(theta_rad, phi_rad)

    def enough(rows: Indices, columns: Indices) -> bool:
        errors = (thinning_error(theta_rad, phi_rad, values, rows, columns) for values in local)
        return all(error < _THINNING_ERROR for error in errors)

    # Grids of 3 by 5 deg are small already, and a weak direction needs its own samples.
    rows = (_every(s, theta_rad) for s in _STRIDES if s * theta_step <= 4)
    columns = (all_columns[::s] for s in _STRIDES if s * phi_step <= 8)
    return (
        next((choice for choice in rows if enough(choice, all_columns)), all_rows),
        next((choice for choice in columns if enough(all_rows, choice)), all_columns),
    )
