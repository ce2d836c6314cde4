"""Try an installed thzcal away from the checkout: the demo, a report, and every emulator."""

import shutil
import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

THZCAL = Path(sys.executable).with_name("thzcal")
CHECKOUT = Path(__file__).resolve().parents[1]

for package in ("thzcal", "thzcal_drivers"):
    marker = files(package) / "py.typed"
    assert marker.is_file()
    assert CHECKOUT not in Path(str(marker)).parents

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([THZCAL, "demo"], cwd=folder, check=True)
    assert "PASS" in Path(folder, "thzcal-demo", "report.html").read_text(encoding="utf-8")
    for name in ("pna_qontrol", "vectorstar_qdac2", "cobalt_adar1000", "zna_own_board"):
        shutil.copy(CHECKOUT / "examples" / "benches" / f"{name}.toml", folder)
        serve = [THZCAL, "emulate", f"{name}.toml", "-o", "emulated.toml"]
        with subprocess.Popen(
            serve, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as server:
            try:
                server.stderr.readline()
                subprocess.run(
                    [THZCAL, "calibrate", "emulated.toml", "--out", name], cwd=folder, check=True
                )
            finally:
                server.terminate()
