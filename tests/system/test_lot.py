from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import thzcal
from helpers import rows_in
from truth import write_bench


def import_units(folder, count, static_rad, change=lambda errors, serial: None):
    rng = np.random.default_rng(3)
    for serial in range(count):
        errors = np.exp(
            1j * (rng.normal(0, static_rad, (16, 1)) + rng.normal(0, 0.03, (16, 16)) + serial)
        )
        change(errors, serial)
        values = errors * np.exp(2j * np.pi * np.arange(16) / 16)
        lines = [f"{n},{s},{v.real},{v.imag}" for (n, s), v in np.ndenumerate(values)]
        (folder / "unit.csv").write_text("\n".join(["element,setting,re,im", *lines]))
        thzcal.import_run(
            folder / "unit.csv",
            folder / f"lot/{serial}/run.h5",
            array="4x4",
            frequency="300GHz",
            bits=4,
            serial=f"={serial}<b>",
        )


def test_a_lot(unit, cli):
    def design_faults(errors, serial):
        errors[6] *= np.exp(0.7j)
        errors[11] *= 0.1 if serial % 2 else 1

    import_units(unit, 8, 0.15, design_faults)
    Path("cal").rename("lot/cal")
    thzcal.calibrate(
        write_bench("b.toml", {"shifter": {"bits": 2}, "unit": {"serial": "B"}}), "lot/bad"
    )
    Path("lot/broken.h5").write_bytes(b"not a run")
    ended = cli("lot lot --out summary --max-loss 20%")
    assert ended.status == 0
    rows = {row["run"]: row for row in rows_in("summary/lot.csv")}
    assert len(rows) == 11
    assert rows["broken.h5"]["error"]
    assert rows["3/run.h5"]["unit"] == "'=3<b>"
    assert float(rows["cal/run.h5"]["loss_pct"]) == pytest.approx(
        thzcal.replay("lot/cal")["after"]["loss_pct"], rel=1e-5
    )
    assert "=3&lt;b&gt;" in Path("summary/lot.html").read_text(encoding="utf-8")
    with ThreadPoolExecutor(2) as executor:
        result = thzcal.lot("lot", executor=executor)
    assert (
        result["verified"]["runs"],
        result["verified"]["yield_pct"],
        result["unverified"]["runs"],
    ) == (2, 50, 8)
    findings = {entry["element"]: entry["finding"] for entry in result["recurring"]}
    assert findings.keys() == {6, 11}
    assert findings[11] == "flagged in 4 of 8 units"


@pytest.mark.parametrize("static_rad", [0.3, 1.0, 10.0])
def test_chance_is_not_called_a_design_fault(tmp_path, static_rad):
    import_units(tmp_path, 6, static_rad)
    with ThreadPoolExecutor(1) as executor:
        assert thzcal.lot(tmp_path / "lot", executor=executor)["recurring"] == []


def test_an_empty_folder(cli):
    assert cli("lot . --out o").refused("no run file")
