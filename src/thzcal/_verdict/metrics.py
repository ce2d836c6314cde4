"""What a unit's own weights do to each beam's gain, sidelobes and phases."""

import numpy as np

from thzcal._antenna.directivity import Beams
from thzcal._antenna.expectation import NEPERS_PER_DB
from thzcal._antenna.pattern import Sky
from thzcal._base.arrays import Complexes, Mask, Reals, power, ratio
from thzcal._verdict import sources
from thzcal._verdict.operating_point import OperatingPoint
from thzcal._verdict.uncertainty import Metric, Term

_FAINTEST_FIELD = 1e-9  # of one element's; keeps the logarithm of a null finite
_MOST_FIELD_IN_DOUBT = 0.9  # 20 dB


def gain_loss_metric(
    beams: Beams, point: OperatingPoint, amplitude: float, misplacements: Complexes
) -> Metric:
    """Gain loss (B) in dB: 20 log10(|S0| / |S|), where S0 is `amplitude` times the reference field.

    d ln|S| = Re(conj(S) dS) / |S|^2. Errors that are only bounded may take a share e off the
    field, which is -20 log10(1 - e); each source gets its part of that.
    """
    field = beams.field(point.w)
    size = np.maximum(np.abs(field), _FAINTEST_FIELD * amplitude)
    ideal = np.maximum(np.abs(beams.field(beams.reference_weights)), _FAINTEST_FIELD) * amplitude
    gradient_db = beams.steering * (field.conj() / size**2 / NEPERS_PER_DB)[:, None]
    misled = np.abs(beams.field(point.w * misplacements[:, None]))
    in_doubt = {
        sources.STUCK: point.errors.stuck_amplitude.sum(1),
        sources.SHARED_OFFSET: np.abs(beams.field(point.errors.shared_offset)),
        sources.PROBE: np.abs(misled - size).max(0, initial=0),
    }
    total = sum(in_doubt.values())
    bound_db = -np.log1p(-np.minimum(total / size, _MOST_FIELD_IN_DOUBT)) / NEPERS_PER_DB
    bounds = (Term(name, bound=bound_db * ratio(part, total)) for name, part in in_doubt.items())
    value_db = np.log(ideal / size) / NEPERS_PER_DB
    return Metric(value_db, (*point.first_order_terms(gradient_db), *bounds))


def sidelobe_metric(beams: Beams, point: OperatingPoint, level_db: Reals) -> Metric:
    """Peak sidelobes (B) in dB, with what the weights' errors could add to a lobe that high.

    Off the beam, errors add with random phases: a field of variance sum(var_n), half of which
    lies along the lobe's own. An offset that the elements share makes a beam of its own instead,
    toward wherever their static phases agree, and that may fall on the lobe.
    """
    errors = point.errors
    lobe = np.abs(beams.field(point.w)) * 10 ** (level_db / 20)
    db_per_field = ratio(1 / NEPERS_PER_DB, lobe)

    def in_db(variance: Reals) -> Reals:
        return np.asarray(db_per_field**2 * variance.sum(1) / 2)

    terms = (
        Term(sources.NOISE, random_variance=in_db(errors.random)),
        *(
            Term(source, systematic_variance=in_db(variance))
            for source, variance in point.systematic_variances.items()
        ),
        Term(sources.STUCK, bound=db_per_field * errors.stuck_amplitude.sum(1)),
        Term(
            sources.SHARED_OFFSET,
            bound=np.log1p(ratio(_peak(beams, errors.shared_offset), lobe)) / NEPERS_PER_DB,
        ),
    )
    return Metric(level_db, terms)


def _peak(beams: Beams, offsets: Complexes) -> float:
    """The highest field that the largest of these weights (B, N) gives anywhere."""
    if not offsets.any():
        return 0.0
    antenna, frequency_hz = beams.antenna, beams.frequency_hz
    largest = offsets[power(offsets).sum(1).argmax()]
    each = antenna.spread(largest, frequency_hz)
    peak = Sky(antenna.geometry, frequency_hz, np.array([0.0, 0.0, 1.0])).peak_field(each)
    return float(peak * np.abs(largest).sum() / np.abs(each).sum())  # on the channels' scale


def phase_errors_rad(beams: Beams, point: OperatingPoint, kept: Mask) -> tuple[Reals, Reals]:
    """Each element's error e against the wanted phase (B, N), and each beam's sigma (B).

    e is taken about the circular mean of the n `kept` elements, and
    sigma^2 = sum(a^2 e^2) / (n - 1), less the phase variance that the measurement adds. Each
    element counts as it does in the loss, by its ideal amplitude a, whose mean square is one.
    """
    phasors = point.phasors * beams.ideal_phasors.conj()
    shares = ratio(power(beams.amplitudes[kept]), power(beams.amplitudes[kept]).mean())
    errors = np.angle(phasors * (phasors[:, kept] @ shares)[:, None].conj())
    added = ratio(point.errors.excess_tangential[:, kept].sum(1), power(point.w[:, kept]).sum(1))
    variance = errors[:, kept] ** 2 @ shares / max(kept.sum() - 1, 1) - added
    return errors, np.sqrt(variance.clip(0))
