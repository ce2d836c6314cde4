"""Whether the allowances for an unknown antenna hold once amplitudes are levelled and tapered.

    python -m fullwave.tapers

Faultless controls give each port the wave that makes the probe read exactly the wanted weight. So
thzcal would report no loss, and the ideal sidelobes, and all of the miss is the antenna's.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter

from fullwave.designs import FITTING, HELD_OUT, catalogue
from fullwave.library import solved
from thzcal._antenna.directivity import Beams
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.pattern import lobes
from thzcal._base.units import SPEED_OF_LIGHT_M_S
from thzcal._bench.knowledge import antenna_from
from thzcal._bench.setup import DEFAULT_BEAMS_DEG
from thzcal._bench.taper import taper_from
from thzcal._verdict import coupling, levelling

TAPERS = ("uniform", "taylor 20dB", "taylor 25dB", "chebyshev 35dB")
_FREQUENCY_HZ = SPEED_OF_LIGHT_M_S  # lengths are in wavelengths
_U, _V = np.meshgrid(*2 * [np.linspace(-1, 1, 71)])
_IN_VIEW = np.hypot(_U, _V) < 1


def true_sidelobe_db(patterns, weights):
    level = np.zeros(_U.shape)
    level[_IN_VIEW] = (np.abs(patterns @ weights) ** 2).sum(-1)
    peaks = np.sort(level[(level == maximum_filter(level, 5)) & _IN_VIEW])
    return 10 * np.log10(peaks[-2] / peaks[-1]) if len(peaks) > 1 else np.nan


def beams_of(solution, name):
    geometry = Geometry.lattice(solution.shape, solution.pitch, solution.pitch)
    taper = None if name == "uniform" else taper_from(name, geometry, None)
    antenna = replace(antenna_from(geometry, _FREQUENCY_HZ), taper=taper)
    return Beams(antenna, DEFAULT_BEAMS_DEG, _FREQUENCY_HZ)


def loss_and_allowances(solution, beams):
    """The worst beam's true loss, the allowance for one control, and that for two."""
    ideal, sent = beams.ideal_weights, beams.ideal_weights / solution.toward_probe()
    loss = max(
        1 - solution.directivity(ours, toward) / solution.directivity(best, toward)
        for ours, best, toward in zip(sent, ideal, DEFAULT_BEAMS_DEG, strict=True)
    )
    usual = coupling.loss_allowance(beams, ideal)
    return loss, usual.max(), (usual + levelling.more_loss_allowance(beams)).max()


def sidelobes_and_allowances(solution, patterns, beams):
    """For each beam: how much higher its true sidelobe is, and the two allowances, in dB."""
    ideal = beams.ideal_weights
    found = [
        lobes(beams.antenna, _FREQUENCY_HZ, *beam)
        for beam in zip(beams.directions, ideal, strict=True)
    ]
    told_db = np.array([each.sidelobe_db for each in found], float)
    true_db = np.array([true_sidelobe_db(patterns, w) for w in ideal / solution.toward_probe()])
    usual_db = np.full(len(ideal), coupling.sidelobe_allowance_db(beams))
    more_db = levelling.more_sidelobe_allowance_db(beams, told_db)
    return np.stack([true_db - told_db, usual_db, usual_db + more_db], 1)


def main():
    toward = np.degrees([np.arcsin(np.hypot(_U, _V)[_IN_VIEW]), np.arctan2(_V, _U)[_IN_VIEW]])
    for label, families in (("fitting", FITTING), ("held out", HELD_OUT)):
        losses, sidelobes = ({name: [] for name in TAPERS} for _ in range(2))
        for solution in map(solved, catalogue(families)):
            patterns = solution.patterns(*toward) if min(solution.shape) >= 6 else None
            for name in TAPERS:
                beams = beams_of(solution, name)
                losses[name].append(loss_and_allowances(solution, beams))
                if patterns is not None:
                    sidelobes[name] += list(sidelobes_and_allowances(solution, patterns, beams))
        for name in TAPERS:
            (loss, *allowed), lobe = np.array(losses[name]).T, np.array(sidelobes[name])
            higher_db, *allowed_db = lobe[~np.isnan(lobe[:, 0])].T
            within = [np.sum(np.abs(loss) <= each) for each in allowed]
            below = [np.sum(higher_db <= each) for each in allowed_db]
            print(
                f"{label}, {name}: loss up to {100 * loss.max():.1f}%, {within[1]} of {len(loss)} "
                f"within the allowance ({within[0]} within one control's); sidelobes up to "
                f"{higher_db.max():.1f} dB higher, {below[1]} of {len(higher_db)} ({below[0]})"
            )


if __name__ == "__main__":
    main()
