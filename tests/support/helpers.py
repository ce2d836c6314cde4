import csv
import json
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
SMALL = {"array": {"shape": "4x4"}, "shifter": {"bits": 3}, "tolerance": {"max_loss": "15%"}}


def result_in(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(Path(folder, "result.json").read_text(), parse_constant=refuse)


def rows_in(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def responses_in(folder):
    rows = rows_in(Path(folder, "responses.csv"))
    return {
        (int(row["element"]), float(row["setting"])): complex(float(row["re"]), float(row["im"]))
        for row in rows
    }


def beams_in(folder):
    beams = {}
    for row in rows_in(Path(folder, "beams.csv")):
        beam = (float(row["theta_deg"]), float(row["phi_deg"]))
        beams.setdefault(beam, []).append(float(row["setting"]))
    return list(beams), np.array(list(beams.values()))
