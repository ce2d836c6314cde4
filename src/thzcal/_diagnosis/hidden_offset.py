"""The constant of each element that readings with all elements on cannot see.

Those readings give d_nk = v_nk - c_n, where c_n is the mean of the element's responses. The
elements' mean curve is placed first: on the user's measured curve, on the nominal states, or round
the centre of a circle. Each element is then fitted to it.
"""

from dataclasses import dataclass, replace

import numpy as np

from thzcal._antenna.expectation import NEPERS_PER_DB
from thzcal._base.arrays import Complexes, Mask, Reals, batches, phasor, power, ratio
from thzcal._core.mean_curve import gains, mean_shape
from thzcal._core.responses import Responses
from thzcal._core.shifter import Shifter
from thzcal._diagnosis.faults import STUCK_HEADROOM, Diagnosis
from thzcal._diagnosis.offset_fit import (
    OffsetFit,
    fit_offsets,
    likelier_of,
    linear_fit,
    sample_of,
    scatter_product,
)

_VALUES_AT_ONCE = 270_000  # they stay in the processor's cache
_ONE_BIT_OFFSET = 0.1  # a step 11 deg off, or states 1.7 dB apart
_COVERAGE = 2.0  # standard deviations in a bound
_FAR_FROM_NOMINAL = 0.2  # mean square, or 26 deg RMS: such codes are no even steps round a circle
_PLAINLY_UNEVEN = 0.04  # a ripple of 4.6 deg in the mean curve, which scatter alone seldom gives
_CIRCLE_STEPS = 6  # empirical; the algebraic start is close
# A step this short ends the fit. Round a whole circle the first is nearly exact; on an arc, not.
_SETTLED_DIGITAL, _SETTLED_ANALOG = 0.05, 0.002
_MOST_FITS = 4  # empirical: the third hardly moves the curve
_SAME_CURVE = 0.002  # RMS, of the amplitude; it moves a phase by about 0.1 deg


@dataclass(frozen=True, eq=False)
class PlacedCurve:
    values: Complexes
    """(F, K), of mean power one."""
    bound: Reals
    """(F): how far its origin may be from the true one."""
    assumption: str


def with_constants(
    deviations: Responses, settings: Reals, shifter: Shifter, diagnosis: Diagnosis
) -> tuple[Responses, str]:
    """Add the constants to the values, in place. Also says what was assumed."""
    values, silent, typical = deviations.values, diagnosis.silent, diagnosis.typical
    parts = list(batches(len(values), values[0].size, _VALUES_AT_ONCE))
    rows = slice(None) if typical.all() else typical  # a slice spares a copy
    shape = np.concatenate([mean_shape(values[part, rows]) for part in parts], dtype=complex)
    placed = place(shape, deviations.frequency_hz, settings, shifter)
    variance, gain = np.zeros(values.shape[:2]), np.zeros(values.shape[:2], complex)
    bound = placed.bound.copy()
    analog = shifter.controls.continuous and len(settings) > 2
    if analog:
        curves = _AnalogCurves(deviations, placed, typical, settings, shifter)
        magnitudes_first, doubt = curves.likelier_start()
    for part in parts:
        if analog:
            fit, _, bound[part] = curves.fit(part, magnitudes_first)
            fit = replace(fit, variance=fit.variance + doubt * power(fit.gain))
        elif diagnosis.behaves_as is None:
            fit = _fit(values[part], placed.values[part, None], typical, shifter)
        else:
            fit = _fit(values[part], placed.values[part][:, diagnosis.behaves_as], typical, shifter)
        gain[part], variance[part] = fit.gain, fit.variance
        values[part] += np.where(silent, 0, fit.offset).astype(values.dtype)[..., None]
    amplitude = STUCK_HEADROOM * np.median(np.abs(gain[:, typical]), axis=1, keepdims=True)
    filled = deviations.with_errors(
        hidden_offset=np.where(silent, 0, variance)[..., None],
        shared_offset=np.where(silent, 0, gain * bound[:, None])[..., None],
        stuck_amplitude=np.where(silent, amplitude, 0)[..., None],
    )
    return filled, placed.assumption


def _fit(deviations: Complexes, curve: Complexes, typical: Mask, shifter: Shifter) -> OffsetFit:
    if deviations.shape[-1] > 1 and not _has_two_phases(deviations.shape[-1], shifter):
        settled = _SETTLED_ANALOG if shifter.controls.continuous else _SETTLED_DIGITAL
        return fit_offsets(deviations, curve, typical, settled)
    # Two phases fit any curve exactly, so their error can only be assumed.
    gain, centre = linear_fit(deviations, curve)
    variance = power(gain) * (_ONE_BIT_OFFSET / _COVERAGE) ** 2
    return OffsetFit(offset=gain * centre, gain=gain, variance=variance)


def _has_two_phases(states: int, shifter: Shifter) -> bool:
    return states == 2 or shifter.controls.useful_bits == 1


@dataclass(frozen=True, eq=False)
class _AnalogCurves:
    """Analog elements run along much the same path, but each at a pace of its own."""

    deviations: Responses
    placed: PlacedCurve
    typical: Mask
    settings: Reals
    shifter: Shifter

    def likelier_start(self) -> tuple[bool, Reals]:
        """Whether to start from magnitudes, and the doubt (N) of that, at the middle frequency."""
        middle = len(self.deviations.values) // 2
        part, fits, products = slice(middle, middle + 1), [], []
        for magnitudes_first in (False, True):
            fit, curve, _ = self.fit(part, magnitudes_first)
            values = self.deviations.values[part] + fit.offset[..., None]
            fits.append(fit)
            products.append(scatter_product(values[:, self.typical], curve[:, None]))
        second, doubt = likelier_of(fits, products)
        return bool(second[0]), doubt[0]

    def fit(self, part: slice, magnitudes_first: bool) -> tuple[OffsetFit, Complexes, Reals]:
        """The fit, its curve and that curve's bound, once it is the mean in magnitude and phase.

        Where phases scatter by s, their complex mean is short by exp(-s^2 / 2). So curves whose
        knees differ have a mean that dips where none of them does, and a fit to it bends them
        all. A polar mean has no such dip, but needs the offsets; so the two are found in turn.
        """
        band, typical = self.deviations.band(part), self.typical
        curve, bound = self.placed.values[part], self.placed.bound[part]
        sample = sample_of(typical, len(self.settings))
        for left in reversed(range(_MOST_FITS)):
            fit = fit_offsets(
                band.values, curve[:, None], typical, _SETTLED_ANALOG, magnitudes_first
            )
            values = band.values[:, sample] + fit.offset[:, sample, None]
            shape = polar_mean(ratio(values, fit.gain[:, sample, None]), curve)
            shape -= shape.mean(1, keepdims=True)
            better = place(shape, band.frequency_hz, self.settings, self.shifter)
            moved = better.values - gains(better.values, curve) * curve
            if not left or power(moved).mean() < _SAME_CURVE**2:
                break
            curve, bound = better.values, better.bound
        return fit, curve, bound


def polar_mean(values: Complexes, near: Complexes) -> Complexes:
    """(F, K): the mean magnitude and mean phase of values (F, N, K) that lie `near` a curve."""
    turn_rad = np.angle(values * near.conj()[:, None]).mean(1)
    return np.asarray(np.abs(values).mean(1) * phasor(np.angle(near) + turn_rad))


def place(shape: Complexes, frequency_hz: Reals, settings: Reals, shifter: Shifter) -> PlacedCurve:
    """The mean curve (F, K), which comes less its mean, with its origin where it must be."""
    if shifter.curve:
        values, bound = _laid_on(shape, shifter.known_curve(frequency_hz, settings), shifter)
        assumption = "each shifter follows the supplied curve on average"
        if _has_two_phases(len(settings), shifter):  # it settles their mean, but not their scatter
            return PlacedCurve(
                values, 0 * bound, f"{assumption}, and its step does so to 6 deg or 0.9 dB RMS"
            )
        return PlacedCurve(values, bound, assumption)
    if not shifter.controls.continuous:
        nominal = shifter.controls.nominal(settings, shifter.measured_direction(settings, shape))
        if power(ratio(shape, gains(shape, nominal)) - nominal).mean() < _FAR_FROM_NOMINAL:
            return _on_nominal_states(shape, nominal, shifter)
    return _round_a_circle(shape, shifter.loss_variation_db)


def _laid_on(shape: Complexes, curve: Complexes, shifter: Shifter) -> tuple[Complexes, Reals]:
    """The shape (F, K) moved and scaled onto a curve, and the bound that its misfit gives."""
    rows, curves, alone = shape[:, None], curve[:, None], np.ones(1, bool)
    fit = _fit(rows, curves, alone, shifter)
    if shifter.controls.continuous and shape.shape[1] > 2:  # the curve's own knee may differ too
        fits = fit, fit_offsets(rows, curves, alone, _SETTLED_ANALOG, magnitudes_first=True)
        products = [scatter_product(rows + each.offset[..., None], curves) for each in fits]
        second, doubt = likelier_of(fits, products)
        fit = OffsetFit(
            offset=np.where(second[:, None], fits[1].offset, fit.offset),
            gain=fit.gain,
            variance=np.where(second[:, None], fits[1].variance, fit.variance)
            + doubt * power(fit.gain),
        )
    bound = _COVERAGE * np.sqrt(ratio(fit.variance, power(fit.gain)))[:, 0]
    return ratio(shape + fit.offset, fit.gain), bound


def _on_nominal_states(shape: Complexes, nominal: Complexes, shifter: Shifter) -> PlacedCurve:
    """A phase error e cos(phi_k) gives s_k (1 + j e cos phi_k) = s_k + j e (1 + s_k^2) / 2.

    So the error that shifts the mean also makes a second harmonic as large, and that is seen.
    Codes that are plainly uneven may be so in loss too. A loss of amplitude a can cancel part of
    the harmonic while it adds to the shift, so the bound then grows, by at most a.
    """
    values, _ = _laid_on(shape, np.broadcast_to(nominal, shape.shape), shifter)
    if _has_two_phases(len(nominal), shifter):
        assumption = "the two states are opposite and equally strong, to within 11 deg and 1.7 dB"
        return PlacedCurve(values, np.full(len(shape), _ONE_BIT_OFFSET), assumption)
    second_harmonic = np.abs((values * nominal.conj() ** 2).mean(1))
    cancelled = np.minimum(second_harmonic, shifter.loss_variation_db * NEPERS_PER_DB / 2)
    bound = second_harmonic + np.where(second_harmonic > _PLAINLY_UNEVEN, cancelled, 0)
    assumption = "each shifter's states lie round zero, as nominal ones do"
    return PlacedCurve(values, bound, assumption)


def _round_a_circle(shape: Complexes, loss_variation_db: float) -> PlacedCurve:
    """Relative radii that are off by e_k move the centre by at most |A| |e|.

    A loss that varies smoothly, as a sine of amplitude a does, has |e| = a sqrt(K / 2). That a is
    half the stated variation, or what the radii are seen to vary by if that is more.
    """
    values, sensitivity = centred_on_circle(_of_unit_power(shape))
    values = _of_unit_power(values)
    stated, seen = loss_variation_db * NEPERS_PER_DB / 2, _COVERAGE * np.abs(values).std(1)
    bound = sensitivity * np.maximum(stated, seen) * np.sqrt(shape.shape[1] / 2)
    assumption = (
        "each shifter's curve is a circle round zero, its loss varying by at most "
        f"{loss_variation_db:g} dB (shifter.loss_variation; shifter.curve settles it)"
    )
    return PlacedCurve(values, bound.clip(0, 1), assumption)


def centred_on_circle(points: Complexes) -> tuple[Complexes, Reals]:
    """Points z (F, K) less the centre c = x + jy that minimises sum (|z - c| - R)^2, and |A| (F).

    The start is the linear fit |z|^2 = 2 x Re z + 2 y Im z + const. Each Gauss-Newton step then
    fits |z| = x cos(arg z) + y sin(arg z) + R, whose solution is (x, y) = A |z|.
    """
    ones = np.ones(points.shape)
    basis = np.stack([2 * points.real, 2 * points.imag, ones], -1)
    x, y, _ = (np.linalg.pinv(basis) @ power(points)[..., None])[..., 0].T
    points = points - (x + 1j * y)[:, None]
    for _ in range(_CIRCLE_STEPS):
        outward = phasor(np.angle(points))
        to_centre = np.linalg.pinv(np.stack([outward.real, outward.imag, ones], -1))[:, :2]
        x, y = (to_centre @ np.abs(points)[..., None])[..., 0].T
        points = points - (x + 1j * y)[:, None]
    return points, np.linalg.norm(to_centre, 2, axis=(1, 2))


def _of_unit_power(shape: Complexes) -> Complexes:
    return ratio(shape, np.sqrt(power(shape).mean(1, keepdims=True)))
