"""Other people's measurements, against the values that are known for them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import thzcal
from helpers import beams_in, responses_in, result_in
from real_data import vectorstar_s21
from thzcal._readers.sources import read_sweep
from thzcal._readers.sweeps import Hints

RADAR = "--array 1x12 --frequency 77GHz --bits 6"


def test_a_radar(cli, data):
    assert cli(f"import -o r.h5 {RADAR}", data / "ti-77ghz/rx0.csv").status == 0
    assert cli("replay r.h5 --out o --element isotropic").status == 0
    result = result_in("o")
    assert (result["errors"]["sigma_rad"], result["errors"]["state_rad"]) == pytest.approx(
        (1.609, 0.099), abs=5e-4
    )
    assert result["beams"][0]["loss_before_pct"] == pytest.approx(96, abs=1)
    assert result["after"]["loss_pct"] < 1
    assert (result["shifter"]["direction"], result["flagged"], result["verified"]) == (
        "lag",
        [],
        False,
    )
    assert result["errors"]["sigma_interval_rad"] is result["after"]["loss_uncertainty_pct"] is None
    assert beams_in("o")[1].min() >= 1


def test_the_radars_matlab_file(cli, data):
    options = "--variable Ph --axes setting,repeat,element --settings 1..63 --unit deg"
    assert (
        "360 outliers"
        in cli(
            f"import -o r.h5 {RADAR} {options}", data / "ti-77ghz/phaseShifterCalibration.mat"
        ).out
    )
    result = thzcal.replay("r.h5", element="isotropic")
    assert result["errors"]["sigma_rad"] == pytest.approx(1.609, abs=0.005)
    assert 0.05 < result["errors"]["state_rad"] < 0.099  # one receiver's figure holds its noise
    assert result["after"]["loss_pct"] + result["after"]["loss_uncertainty_pct"] < 1


def test_a_varactor_shifter(cli, data):
    said = cli(
        "import -o r.h5 --array 8x8 --frequency 5.79795GHz --pattern V{setting}.s2p",
        data / "nanovna-analog-5g8",
    ).out
    assert "44 settings over 264.4 deg, -10.9 to -7.7 dB" in said
    assert cli("replay r.h5 --out o --beam 30,0 --element isotropic").status == 0
    assert result_in("o")["after"]["loss_pct"] < 2.9 <= result_in("o")["before"]["loss_pct"] <= 23.5
    assert 7.5 not in {setting for _, setting in responses_in("o")}


def test_a_mechanical_shifter_in_a_zip(cli, data):
    said = cli(
        "import -o r.h5 --array 1x8 --frequency 1.5GHz --pattern *_{setting}.s2p",
        data / "narda-3752/phase_shifter_measurements.zip",
    ).out
    assert all(
        words in said
        for words in ("19 analog settings, 0 to 181", "-1.5046 deg per unit", "0.106 deg RMS")
    )


def test_the_scatter_that_the_studies_borrow(data):
    frequency_hz, sweeps = vectorstar_s21()
    scatter = np.angle(sweeps / sweeps.mean(0), deg=True).std(0, ddof=1)
    assert np.median(scatter[frequency_hz >= 110e9]) == pytest.approx(2.23, abs=0.06)


def test_terahertz_repeats(data, tmp_path):
    found = thzcal.import_run(
        data / "skrf-thz",
        tmp_path / "r.h5",
        array="1x1",
        frequency="600GHz",
        pattern="ro,{repeat}.s1p",
        parameter="S11",
    )
    assert (found["repeats"], found["frequency_range_hz"]) == (3, [500e9, 750e9])
    assert 0.02 < found["scatter_deg"] < 1


REFUSED = {
    "ex_1.ts": "no frequency points",
    "comments.s3p": "no frequency points",
    "ex_16.ts": "mixed-mode",
}


def test_every_example_format_is_read_right_or_refused(data, tmp_path):
    from skrf.io import Touchstone

    paths = [
        p
        for name in ("skrf-formats", "skrf-thz")
        for p in (data / name).rglob("*.*")
        if p.suffix not in (".txt", ".csv")
    ]
    assert len(paths) > 25
    for path in paths:
        if path.name in REFUSED:
            with pytest.raises(thzcal.InputError, match=REFUSED[path.name]):
                read_sweep(path.read_bytes(), path.name, Hints(parameter="S11"))
            continue
        # Older scikit-rf stumbles over an indented option line.
        (tmp_path / path.name).write_bytes(re.sub(rb"(?m)^ +#", b"#", path.read_bytes()))
        frequency_hz, matrices = Touchstone(str(tmp_path / path.name)).get_sparameter_arrays()
        port = int(matrices.shape[1] > 1 and matrices[:, 1, 0].any())
        sweep = read_sweep(path.read_bytes(), path.name, Hints(parameter=f"S{port + 1}1")).blocks[0]
        assert sweep.frequency_hz == pytest.approx(frequency_hz), path
        assert sweep.values[0] == pytest.approx(matrices[:, port, 0]), path


def test_the_small_awkward_files(cli, data):
    shutil.copytree(data.parent / "inputs", "in")
    wanted = 10 ** (np.array([-20, -20.5, -21, -21.25]) / 20) * np.exp(
        1j * np.radians([12, -171, 47.5, -128])
    )
    command = "import -o r.h5 --overwrite --array 1x2 --frequency 300GHz --bits 1"
    command += " --pattern el{element}_code{setting}.csv"
    for name in ("clean.csv", "spreadsheet-de.csv", "pna-csv", "rs-csv", "rs-semicolon"):
        assert cli(command, Path("in", name)).status == 0
        thzcal.replay("r.h5", "o")
        assert list(responses_in("o").values()) == pytest.approx(wanted, rel=1e-4), name
    assert cli(command, "in/ambiguous-phase.csv").refused("degrees or radians", "--unit")
    assert cli(command, "in/conflicting-rows.csv").refused("element 1, setting 0")
