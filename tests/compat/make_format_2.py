"""Makes the simulated files of tests/format_2, once: python tests/compat/make_format_2.py [FOLDER]

They stand for what users have stored, so this refuses to replace them.
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w

import thzcal

BENCH = {
    "unit": {"serial": "SIMULATED", "operator": "first"},
    "array": {"shape": "2x4", "frequency": "300GHz"},
    "shifter": {"bits": 3},
    "analyzer": {"driver": "sim"},
    "board": {"driver": "sim"},
    "probe": {"distance": "40mm"},
    "sweep": {"start": "299GHz", "stop": "301GHz", "points": 2},
    "tolerance": {"max_loss": "40%"},
    "method": {"name": "coded"},
}
SINGLE = {"shifter": {"bits": 3, "can_switch_off": True}, "method": {"name": "single"}}
VARIANTS = {
    "single.h5": SINGLE | {"array": BENCH["array"] | {"element": "cos^1.5"}},
    "rev.h5": {"shifter": {"bits": 3, "direction": "lag"}, "method": {"name": "rev"}},
    "analog.h5": {"shifter": {"volts": {"min": 0, "max": 10, "steps": 8}}},
    "patterns.h5": SINGLE | {"array": BENCH["array"] | {"patterns": "patterns.csv"}},
    "quick.h5": {"shifter": {"bits": 4}, "method": {"name": "quick"}},
    "seen.h5": {"positioner": {"driver": "sim"}},
    "power.h5": {
        "shifter": {"bits": 3, "direction": "lag"},
        "method": {},
        "simulation": {"power_only": True},
    },
    "surface.h5": {
        "feed": {"distance": "5mm", "direction": [25, 180], "pattern": "cos^8"},
        "tolerance": {"max_loss": "40%", "against": "design"},
    },
    "gain.h5": {"gain": {"bits": 3}, "tolerance": {"max_loss": "40%", "taper": "taylor 20dB"}},
    "iq.h5": {"shifter": {"kind": "iq", "bits": 4}},
    "shared.h5": {"shifter": {"bits": 3, "shared_by": "column"}},
    "converter.h5": {"shifter": {"bits": 4, "multiplier": 2}, "converter": {"lo": "310GHz"}},
}


def write_patterns(path):
    """Eight elements of cos(theta) in field, half a wavelength apart, phased about the centre."""
    lines = ["element,theta_deg,phi_deg,re,im"]
    for element in range(8):
        x, y = element % 4 - 1.5, element // 4 - 0.5
        for theta_deg in range(0, 91, 5):
            for phi_deg in range(0, 360, 10):
                theta, phi = np.radians([theta_deg, phi_deg])
                turn = np.pi * np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi))
                field = np.cos(theta) * np.exp(1j * turn)
                lines.append(f"{element},{theta_deg},{phi_deg},{field.real:.6f},{field.imag:.6f}")
    path.write_text("\n".join(lines))


def bench_file(changes):
    Path("bench.toml").write_text(tomli_w.dumps(BENCH | changes), encoding="utf-8")
    return "bench.toml"


def stop_midway(stage, done, total):
    if stage == "calibration" and done > total // 2:
        shutil.copy("stopped/run.h5", "unfinished.h5")  # as a killed process leaves it
        raise KeyboardInterrupt


def make_files():
    """In the current folder. Gives the names of the finished runs."""
    write_patterns(Path("patterns.csv"))
    for name, changes in VARIANTS.items():
        thzcal.calibrate(bench_file(changes), "variant", overwrite=True)
        shutil.copy("variant/run.h5", name)
        shutil.copy("variant/tables.json", Path(name).with_suffix(".json"))
    thzcal.calibrate(bench_file({}), "coded")
    again = {"unit": BENCH["unit"] | {"operator": "second"}}
    thzcal.calibrate(bench_file(again), "coded", resume=True)
    thzcal.accept(bench_file({}), "coded", "accepted")
    shutil.copy("accepted/run.h5", "acceptance.h5")
    thzcal.import_run("coded/responses.csv", "imported.h5", array="2x4", frequency="300GHz", bits=3)
    thzcal.scan(bench_file(VARIANTS["seen.h5"]), "scanned", table="coded", step="10deg")
    shutil.copy("scanned/run.h5", "scan.h5")
    shutil.copy("scanned/cuts.csv", "cuts.csv")
    with contextlib.suppress(KeyboardInterrupt):
        thzcal.calibrate(bench_file({}), "stopped", progress=stop_midway)
    return [*VARIANTS, "coded/run.h5", "acceptance.h5", "imported.h5"]


def figures(result):
    return {key: result[key] for key in ("unit", "readings", "verdict", "verified")} | {
        "sigma_rad": result["errors"]["sigma_rad"],
        "loss_pct": result["after"]["loss_pct"],
    }


def main(folder):
    (folder / "coded").mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        runs = make_files()
        tables = [Path(name).with_suffix(".json") for name in VARIANTS]
        others = ("unfinished.h5", "scan.h5", "cuts.csv", "bench.toml")
        for name in (*runs, *tables, *others, "coded/tables.json", "coded/beams.csv"):
            shutil.copy(name, folder / name)
    expected = {name: figures(thzcal.replay(folder / name)) for name in runs}
    (folder / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[1] / "format_2").resolve())
