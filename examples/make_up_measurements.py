"""Write made-up measurements here, of a 2x4 3-bit array and a surface, to try `thzcal import`."""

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

# A feed network: port 1 is the feed, and ports 2 to 9 are the elements in their first state.
matrix = np.zeros((9, 9), complex)
matrix[1:, 0] = matrix[0, 1:] = 0.3 * np.exp(1j * np.radians(phase_deg[:, 0]))
lines = [" ".join(f"{s.real:.5f} {s.imag:.5f}" for s in row) for row in matrix]
Path("feed.s9p").write_text("# GHz S RI R 50\n300 " + "\n".join(lines) + "\n")

# A reflecting surface at 0 to 10 V, behind a path and an echo of the fixture.
Path("surface").mkdir(exist_ok=True)
reflections = {f"{v}V": 0.8 * np.exp(-1j * np.radians(30 * v)) for v in range(11)}
for name, reflection in (reflections | {"empty": 0, "plate": -1}).items():
    s11 = 0.05 - 0.02j + 0.1j * reflection
    Path(f"surface/{name}.s1p").write_text(f"# GHz S RI R 50\n300 {s11.real:.6f} {s11.imag:.6f}\n")
