"""The allowance in U for what is not known of the antenna.

Coupling gives each element's pattern its own ripple r_n(u), and moves K away from the model's. If
the weights depart from ideal by relative errors e_n of mean square E, then to second order the
true loss differs from the model's by three kinds of term:

    ripple x ripple    the probe's own direction is calibrated in, and laid on the other beams
    ripple x error     a mean of N products of either sign, so in proportion to sqrt(E / N)
    error x error      the errors' power radiates more or less well than the beam's, in proportion
                       to E

That gives the form. The constants are empirical: they were set on arrays of eight kinds of wire
element solved by NEC-2, and then checked on three more. The manual has the figures, and
`benchmarks/fullwave` measures them.
"""

import math

import numpy as np

from thzcal._antenna.coupled import Coupled, Unknown, pitches_m
from thzcal._antenna.directivity import Beams
from thzcal._antenna.elements import Cosine, Isotropic
from thzcal._antenna.geometry import wavenumber
from thzcal._antenna.horizon import horizon_share
from thzcal._antenna.probe import Probe
from thzcal._base.arrays import Complexes, Reals, power, ratio
from thzcal._verdict.coverage import coverage_allowance

BASIS = (
    "an empirical 95% allowance for coupling, set on wire arrays solved full-wave by NEC-2: 4 to "
    "64 elements, 0.5 to 0.7 wavelengths apart, with beams up to 60 deg from broadside. It can be "
    "too small for elements that send much of their power along the horizon, such as inverted Ls"
)

TRIED_ELEMENTS = (4, 64)
TRIED_PITCH_WAVELENGTHS = (0.5, 0.7)
TRIED_SCAN_DEG = 60.0
_MOST_TRIED_HORIZON_SHARE = 0.23
_PITCH_SLACK = 0.03  # so that 0.5 mm at 295 GHz still counts as half a wavelength
_PROBE_SLACK_DEG = 10.0  # the probe was at broadside, and ripple changes slowly near there

_RIPPLE = 0.018
_RIPPLE_BY_ERROR = 0.2
_ERROR_BY_ERROR, _ERROR_BY_ERROR_IN_A_LINE = 0.3, 0.14
_GROWTH_WITH_SCAN = 0.9
_MIDDLE_PITCH_WAVELENGTHS = 0.6
_PITCH_EXPONENT = 1.5
_LINE_SHARE = 0.65  # an element of a line has two neighbours
_OWN_ERROR, _ERROR_APART = 0.15, 0.17  # set on the same arrays and two of 16x16, at 1 to 5 bits
_MOST_TRIED_AGAINST_DESIGN = 256
_KERNEL_DOUBT = 0.4  # the true K tends to lie between a stated pattern's and the identity
_SIDELOBE_DB = (3.0, 5.0)  # at the ends of the pitches tried, as grating lobes near the horizon
_CLOSEST_PITCH_WAVELENGTHS = 0.25  # the allowance stops growing here, at nearly fourfold


def has_allowance(beams: Beams) -> bool:
    """Not for the ideal isotropic array, nor where each element's own pattern is given."""
    antenna = beams.antenna
    return antenna.patterns is None and isinstance(antenna.element, Unknown | Coupled)


def loss_allowance(beams: Beams, weights: Complexes) -> Reals:
    """The 95% half-width (B) of each beam's loss, as a fraction, for measured weights (B, N).

        (1 + 0.9 sin^2 theta) (0.018 N^(-1/4) + 0.2 sqrt(E / N)) (0.6 / pitch)^1.5 + 0.3 E

    with the pitch in wavelengths. A line has 0.65 of the first part, and 0.14 E for the second.
    E = 1 - |w_ideal^H w|^2 / (N |w|^2) is the departure from ideal. A stated pattern adds 0.4 of
    the difference between its loss and the identity's. Past the range that was tried the allowance
    may grow, but never shrinks: under half a wavelength, both parts grow as the first does.

    Against the design, whose own departure is E0, the two units' errors radiate much alike. So the
    two terms in E give way to

        (0.15 sqrt(E) / (1 - E0) + 0.17 sqrt(A)) / sqrt(N)

    where A is the departure from the design's weights. What does not cancel is where each unit's
    rounding lobes fall, so an unknown antenna adds the change in the loss with cos(theta) elements.

    Own patterns need none, unless they end short of the horizon.
    """
    if not has_allowance(beams):
        return coverage_allowance(beams, weights)
    departure, count = _departure(beams.ideal_weights, weights), _lit_elements(beams)
    ripple = _RIPPLE / min(count, TRIED_ELEMENTS[1]) ** 0.25
    is_line = _is_line(beams)
    error_by_error: Reals | float = 0.0
    if _against_design(beams):
        share = 1 - _departure(beams.ideal_weights, beams.reference_weights)
        apart = _departure(beams.reference_weights, weights)
        errors = _OWN_ERROR * np.sqrt(departure) / share + _ERROR_APART * np.sqrt(apart)
        by_error = errors / math.sqrt(min(count, _MOST_TRIED_AGAINST_DESIGN))
    else:
        by_error = _RIPPLE_BY_ERROR * np.sqrt(departure / min(count, TRIED_ELEMENTS[1]))
        error_by_error = (_ERROR_BY_ERROR_IN_A_LINE if is_line else _ERROR_BY_ERROR) * departure
    sine_squared = 1 - beams.directions[:, 2].clip(0) ** 2
    allowance = (1 + _GROWTH_WITH_SCAN * sine_squared) * (ripple + by_error)
    pitch = np.clip(min(_pitches(beams)), _CLOSEST_PITCH_WAVELENGTHS, TRIED_PITCH_WAVELENGTHS[1])
    allowance *= (_MIDDLE_PITCH_WAVELENGTHS / pitch) ** _PITCH_EXPONENT
    if is_line:
        allowance *= _LINE_SHARE
    # Wider pitches are no relief here: they bring grating lobes toward the horizon.
    error_by_error *= max(TRIED_PITCH_WAVELENGTHS[0] / pitch, 1) ** _PITCH_EXPONENT
    return np.asarray(allowance + error_by_error + _kernel_doubt(beams, weights))


def _against_design(beams: Beams) -> bool:
    return beams.reference_weights is not beams.ideal_weights


def _departure(wanted: Complexes, weights: Complexes) -> Reals:
    """1 - |wanted^H w|^2 / (|wanted|^2 |w|^2), for each beam."""
    both = power(wanted).sum(-1) * power(weights).sum(-1)
    return np.asarray((1 - ratio(power(np.vecdot(wanted, weights)), both)).clip(0))


def _lit_elements(beams: Beams) -> float:
    """(sum a^2)^2 / sum a^4: over so many elements does an error average, at the amplitudes a."""
    shares = power(beams.antenna.spread(beams.amplitudes, beams.frequency_hz))
    return float(shares.sum() ** 2 / (shares**2).sum())


def _kernel_doubt(beams: Beams, weights: Complexes) -> Reals | float:
    """From the loss on another K that is as plausible as the model's."""
    antenna, reference = beams.antenna, beams.reference_weights

    def change(radiated: Reals, of_reference: Reals) -> Reals:
        gain = ratio(power(beams.field(weights)), radiated)
        loss = 1 - ratio(gain * of_reference, power(beams.field(reference)))
        return np.asarray(np.abs(beams.loss(weights) - loss))

    if isinstance(antenna.element, Coupled):
        return _KERNEL_DOUBT * change(power(weights).sum(-1), power(reference).sum(-1))
    if not _against_design(beams):
        return 0.0
    usual = Cosine(1) if antenna.geometry.planar else Isotropic()
    return change(
        *antenna.overlap(beams.frequency_hz, usual).radiated(np.stack([weights, reference]))
    )


def gain_allowance_db(allowance: Reals) -> Reals:
    """For the gain loss, from `loss_allowance`: the same ripple acts on the field in the beam."""
    return np.asarray(10 * np.log10(1 + allowance))


def sidelobe_allowance_db(beams: Beams) -> float:
    """For the highest sidelobe, which rests on the elements' pattern far from the beam."""
    if not has_allowance(beams):
        return 0.0
    return float(np.interp(max(_pitches(beams)), TRIED_PITCH_WAVELENGTHS, _SIDELOBE_DB))


def untried(beams: Beams, probe: Probe) -> str | None:
    """A sentence on how the array lies outside the range of the allowance, if it does."""
    if not has_allowance(beams):
        return None
    geometry, ways = beams.antenna.geometry, []
    fewest, most = TRIED_ELEMENTS
    if _against_design(beams):
        most = _MOST_TRIED_AGAINST_DESIGN
    if not fewest <= geometry.size <= most:
        ways.append(f"{geometry.size:,} elements (tried: {fewest} to {most})")
    closest, widest = TRIED_PITCH_WAVELENGTHS
    for pitch in sorted({round(pitch, 2) for pitch in _pitches(beams)} - {math.inf}):
        if not closest * (1 - _PITCH_SLACK) <= pitch <= widest * (1 + _PITCH_SLACK):
            ways.append(f"a pitch of {pitch:g} wavelengths (tried: {closest} to {widest})")
    element = beams.antenna.element
    if isinstance(element, Coupled) and horizon_share(element.gain) > _MOST_TRIED_HORIZON_SHARE:
        ways.append("elements that radiate so strongly along the horizon")
    if beams.antenna.feed:
        ways.append("the cells of a surface (tried: elements fed at their ports)")
    if geometry.shape is None:
        ways.append("listed positions (tried: full, flat lattices)")
    scan_deg = math.degrees(math.acos(np.clip(beams.directions[:, 2].min(), -1, 1)))
    if round(scan_deg, 1) > TRIED_SCAN_DEG:
        ways.append(f"a beam {scan_deg:.3g} deg from broadside (tried: to {TRIED_SCAN_DEG:g})")
    if abs(probe.direction_deg[0]) > _PROBE_SLACK_DEG:
        ways.append(f"a probe {abs(probe.direction_deg[0]):g} deg from broadside (tried: 0)")
    if not ways:
        return None
    return (
        f"the allowance for coupling has not been tried with {', or '.join(ways)}, so U may be "
        "too small. Each element's own pattern (array.patterns) needs no allowance"
    )


def _pitches(beams: Beams) -> list[float]:
    """In wavelengths."""
    per_metre = wavenumber(beams.frequency_hz) / (2 * math.pi)
    return [pitch_m * per_metre for pitch_m in pitches_m(beams.antenna.geometry)]


def _is_line(beams: Beams) -> bool:
    positions = beams.antenna.geometry.positions_m
    _, second, first = np.linalg.eigvalsh(positions.T @ positions)
    return bool(second <= 1e-9 * first)
