"""Write made-up measurements of a 2x4 3-bit array here, in three forms, to try `thzcal import`."""

from pathlib import Path

import numpy as np
from scipy.io import savemat

rng = np.random.default_rng(0)
phase_deg = rng.normal(0, 30, (8, 1)) + rng.normal(0, 3, (8, 8)) - 45 * np.arange(8)

rows = [
    f"{n + 1};{code};{phase:.2f}".replace(".", ",")
    for (n, code), phase in np.ndenumerate(phase_deg)
]
Path("phases.csv").write_text("\n".join(["Element;State;Phase (deg)", *rows]))

Path("sweeps").mkdir(exist_ok=True)
for (n, code), phase in np.ndenumerate(phase_deg):
    points = [
        f"{ghz} -20 0 -30 {phase - 9 * (ghz - 300):.2f} -30 0 -20 0" for ghz in (299, 300, 301)
    ]
    Path(f"sweeps/el{n}_code{code}.s2p").write_text("\n".join(["# GHz S DB R 50", *points]))

savemat("phases.mat", {"Ph": phase_deg.T[:, None, :] + rng.normal(0, 1, (8, 4, 8))})
