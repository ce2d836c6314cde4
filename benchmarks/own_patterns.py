"""How well sampled patterns give a full-wave array's directivity, grid by grid.

Each array of `fullwave.library` is sampled, and 40 beams within 60 deg of broadside are compared
with the sum over NEC-2's currents. It needs nec2c.
"""

import logging

import numpy as np

from fullwave.designs import FITTING, HELD_OUT
from fullwave.library import solutions
from fullwave.solution import frame
from thzcal import InputError
from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Isotropic
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.sampling import patterns_from_samples
from thzcal._antenna.sphere import ludwig
from truth import LIGHT_M_S

GRIDS_DEG = ((3, 5), (5, 10), (10, 10), (15, 15))
RANDOM = np.random.default_rng(0).uniform(0, [60, 360], (36, 2))
BEAMS_DEG = np.vstack([[[0, 0], [30, 0], [20, 125], [40, 250]], RANDOM])


def sampled(solution, theta_step, phi_step):
    theta, phi = np.arange(0, 90.1, theta_step), np.arange(0, 360.0, phi_step)
    fields = np.array([solution.patterns(ring, phi) for ring in theta])
    fields *= np.exp(-2j * np.pi * frame(theta[:, None], phi)[0] @ solution.positions.T)[:, :, None]
    local = ludwig(fields[:, :, 0], fields[:, :, 1], np.radians(phi)[:, None])
    angles = np.radians(theta), np.radians(phi)
    return patterns_from_samples(solution.positions, np.array([LIGHT_M_S]), *angles, local[None])


def main():
    logging.disable()
    arrays = solutions(FITTING + HELD_OUT)
    misses_db = {grid: [] for grid in GRIDS_DEG}
    for solution in arrays:
        truth = [solution.directivity(solution.ideal(beam), beam) for beam in BEAMS_DEG]
        for grid, misses in misses_db.items():
            try:
                patterns = sampled(solution, *grid)
            except InputError:
                continue
            antenna = Antenna(Geometry(solution.positions), Isotropic(), patterns)
            found = Beams(antenna, BEAMS_DEG, LIGHT_M_S).ideal_directivity
            misses.append(np.abs(10 * np.log10(found / truth)))
    print(f"{len(arrays)} arrays\n\n| Grid | Refused | 95% of beams within | Worst beam |")
    for (theta_step, phi_step), misses in misses_db.items():
        print(
            f"| {theta_step}° x {phi_step}° | {len(arrays) - len(misses)} | "
            f"{np.quantile(misses, 0.95):.4f} dB | {np.max(misses):.3f} dB |"
        )


if __name__ == "__main__":
    main()
