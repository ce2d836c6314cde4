"""Try an installed thzcal away from the checkout: every demo, a report, and every emulator."""

import shutil
import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

THZCAL = Path(sys.executable).with_name("thzcal")
CHECKOUT = Path(__file__).resolve().parents[1]
BENCHES = CHECKOUT / "examples" / "benches"

for package in ("thzcal", "thzcal_drivers"):
    marker = files(package) / "py.typed"
    assert marker.is_file()
    assert CHECKOUT not in Path(str(marker)).parents

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([THZCAL, "demo"], cwd=folder, check=True)
    assert "PASS" in Path(folder, "thzcal-demo", "report.html").read_text(encoding="utf-8")
    for kind in sorted(BENCHES.glob("kinds/*.toml")):
        demo = [THZCAL, "demo", "--kind", kind.stem, "--out", f"demo-{kind.stem}"]
        subprocess.run(demo, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    for bench in sorted(BENCHES.glob("*.toml")):
        if 'driver = "sim"' in bench.read_text(encoding="utf-8"):
            continue
        shutil.copy(bench, folder)
        name = bench.stem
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
