"""Real measurements, laid into the simulator. They are other people's, and live outside."""

import io
import zipfile
from functools import cache

import numpy as np
from skrf.io import Touchstone

from thzcal_drivers._sim.drivers import SimAnalyzer
from truth import SHARED_DATA


def _s_parameters(text):
    file = io.StringIO(text)
    file.name = "sweep.s2p"
    return Touchstone(file).get_sparameter_arrays()


@cache
def nanovna_curve():
    """Volts, dB and degrees of a varactor shifter at 5.79795 GHz."""
    points = []
    for path in (SHARED_DATA / "nanovna-analog-5g8").glob("V*.s2p"):
        frequency_hz, s = _s_parameters(path.read_text())
        value = s[np.abs(frequency_hz - 5.79795e9).argmin(), 1, 0]
        points.append([float(path.stem[1:]), 20 * np.log10(abs(value)), np.angle(value, deg=True)])
    return np.array(sorted(points)).tolist()


@cache
def vectorstar_s21():
    """Frequencies, and S21 (25, F) of one line, from the raw waves."""
    with zipfile.ZipFile(SHARED_DATA / "vectorstar-150ghz" / "line_50__0_0mm.zip") as archive:
        names = sorted(name for name in archive.namelist() if "_A_" in name)
        sweeps = []
        for name in names:
            frequency_hz, incident = _s_parameters(archive.read(name).decode())
            _, leaving = _s_parameters(archive.read(name.replace("_A_", "_B_")).decode())
            sweeps.append((leaving @ np.linalg.inv(incident))[:, 1, 0])
    return frequency_hz, np.array(sweeps)


class ScatteringAnalyzer(SimAnalyzer):
    """Multiplies each reading by a real sweep's departure from the mean, at 110 to 150 GHz."""

    def prepare(self, bench):
        super().prepare(bench)
        frequency_hz, sweeps = vectorstar_s21()
        factors = (sweeps / sweeps.mean(0))[:, frequency_hz >= 110e9].T
        rng = np.random.default_rng(bench["simulation"].get("seed", 0))
        # Each frequency's 25 sweeps stay in their order, and so keep their correlation.
        self._factors = iter(np.concatenate([rng.permutation(factors) for _ in range(8)]).ravel())

    def measure(self):
        return super().measure() * next(self._factors)
