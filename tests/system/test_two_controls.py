"""Phase with gain, and I with Q, through a lab's own drivers and against a truth of their own."""

import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy.signal.windows import taylor

import thzcal
import truth
import two_controls as lab
from fullwave.library import stored
from helpers import rows_in
from thzcal._bench.bench import load_bench
from truth import write_bench

IQ, GAIN = {"kind": "iq", "bits": 5}, {"gain": {"bits": 3}}
SIMULATED_GAIN = {"array": {"shape": "3x3"}, "shifter": {"bits": 3}} | GAIN


@pytest.fixture(autouse=True)
def _without_plots():
    with lab.without_report():
        yield


def small(kind, seed=0):
    """A 4x4's table of every pair, and its bench's sections."""
    rng = np.random.default_rng(seed)
    if kind == "iq":
        return lab.i_and_q(rng, 16, (5, 5)), {"shifter": dict(IQ)}
    return lab.phase_and_gain(rng, 16, (4, 3), step_db=2), {"shifter": {"bits": 4}} | GAIN


def test_a_taylor_taper_from_a_tenth_of_the_pairs():
    trial, _ = lab.gain_trial(0, "coded")
    result, told = trial.result, trial.result["two_controls"]
    assert result["readings"] <= 10_000
    assert trial.sidelobe_db <= -21
    assert (trial.covered, result["verified"], result["flagged"]) == (True, True, [])
    assert told["gain"]["direction"] == "falls"
    assert told["gain"]["turn_deg_per_db"] == pytest.approx(-1.5, abs=0.1)
    amplitudes = lab.taylor_25(8)
    assert told["taper_db"] == pytest.approx(-20 * np.log10(amplitudes.mean() / amplitudes.max()))
    assert result["after"]["gain_loss_db"] == pytest.approx(
        -20 * np.log10(trial.amplitude), abs=0.3
    )


def test_i_and_q_lose_under_a_percent_at_over_half_of_full_scale():
    trial, full_scale = lab.iq_trial(0, "coded")
    assert trial.result["readings"] <= 4000
    assert trial.loss_pct <= 1
    assert trial.amplitude >= full_scale / 2
    assert (trial.covered, trial.result["verified"], trial.result["flagged"]) == (True, True, [])
    travel = np.linspace(-1, 1, 64)
    table = lab.i_and_q(np.random.default_rng([0, 2]), 64)
    errors = table * np.exp(-1j * np.angle(travel[:, None] + 1j * travel))
    sigma_rad = np.angle(errors * (errors / np.abs(errors)).mean().conj()).std()
    assert trial.result["errors"]["sigma_rad"] == pytest.approx(sigma_rad, rel=0.03)


@pytest.mark.parametrize("method", ["coded", "single"])
def test_the_verdict_rests_on_the_pairs_that_are_used_and_not_on_the_model(method):
    """Every pair that the calibration does not measure is turned at random."""
    table, sections = small("gain")
    rng, spoilt = np.random.default_rng(1), np.ones(table.shape[1:], bool)
    spoilt[:, 0] = spoilt[[0, 8]] = spoilt[4] = False
    turns = np.exp(0.5j * rng.standard_normal(table.shape) * spoilt)
    lab.put_on_the_bench(table * turns, snr_db=35)
    sections["shifter"]["can_switch_off"] = True
    tapered = {"tolerance": {"taper": "taylor 25dB"}, "method": {"name": method}}
    trial = lab.calibrated(4, amplitudes=lab.taylor_25(4), **sections, **tapered)
    after = trial.result["after"]
    assert trial.loss_pct > 12
    three_deviations = 1.5 * after["loss_uncertainty_pct"]
    assert after["loss_pct"] == pytest.approx(trial.loss_pct, abs=three_deviations)
    assert trial.result["verdict"] == "fail"


@pytest.mark.parametrize(
    ("kind", "method", "reasons"),
    [
        ("gain", "coded", ["dead or stuck", "dead or stuck", "dead or stuck", "gain stuck"]),
        ("gain", "single", ["dead", "stuck", "stuck", "gain stuck"]),
        ("iq", "coded", ["dead or stuck", "dead or stuck", "I stuck", "Q stuck"]),
        ("iq", "single", ["dead", "stuck", "I stuck", "Q stuck"]),
    ],
)
def test_bad_elements_are_flagged_and_counted(kind, method, reasons):
    table, sections = small(kind)
    table[1], table[2], table[3], table[4] = 0, table[2, 3, 0], table[3, [9]], table[4][:, [0]]
    lab.put_on_the_bench(table, snr_db=35)
    sections["shifter"]["can_switch_off"] = True
    trial = lab.calibrated(4, **sections, method={"name": method})
    flagged = {flag["element"]: flag["reason"] for flag in trial.result["flagged"]}
    assert list(flagged) == [1, 2, 3, 4]
    assert all(
        found.endswith(wanted) for found, wanted in zip(flagged.values(), reasons, strict=True)
    )
    assert trial.covered


@pytest.mark.parametrize("kind", ["gain", "iq"])
def test_every_job_deals_in_both_settings(kind, cli):
    table, sections = small(kind)
    lab.put_on_the_bench(table, snr_db=35)
    amplitudes, tapered = lab.taylor_25(4), {"tolerance": {"taper": "taylor 25dB"}}
    made = lab.calibrated(4, amplitudes=amplitudes, folder=".", **sections, **tapered).result
    beams, tables = lab.beams_in("cal"), thzcal.load_tables("cal")
    assert thzcal.replay("cal") == made
    assert np.array_equal(tables.settings(30, 0), beams[30, 0])
    assert np.array_equal(thzcal.steer("bench.toml", "cal", (30, 0))["settings"], beams[30, 0])
    fresh = lab.rig.response(tables.settings(12, 34))
    assert lab.Sky(4).loss_pct(fresh, (12, 34), amplitudes) < 4
    assert thzcal.check("bench.toml")["readings"] == pytest.approx(made["readings"], rel=0.25)
    assert cli("lot cal --out lot").status == 0
    run = thzcal.open_run("cal")
    assert run.readings.settings.shape == (made["readings"], 16, 2)
    assert run.settings.shape == (*run.responses.shape[1:], 2)

    header = Path("cal/tables.h").read_text()
    for column, name in enumerate(("thzcal_beams[", "thzcal_beams_2[")):
        numbers = re.findall(r"\d+", header.split(name)[1].split("=")[1].split(";")[0])
        assert list(map(int, numbers)) == np.array([*beams.values()])[..., column].ravel().tolist()
    looked_up = np.array(
        [[row["setting"], row["setting_2"]] for row in rows_in("cal/table.csv")], int
    )
    levels = np.abs(
        [lab.rig.response(each) for each in looked_up.reshape(16, -1, 2).swapaxes(0, 1)]
    )
    assert np.std(np.log(levels.mean(0) / amplitudes)) < 0.08

    table[5] *= np.exp(0.4j)  # and a bench file that names no taper gets the tables' own
    accepted = lab.judged(
        thzcal.accept(lab.bench_file(".", 4, **sections), "cal", "again"), "again", amplitudes
    )
    assert accepted.covered
    moved = accepted.result["moved"]["elements"]
    assert [each["element"] for each in moved if abs(each["phase_deg"]) > 5] == [5]
    lab.bench_file(".", 4, **sections, tolerance={"taper": "uniform"})
    assert cli("steer bench.toml --table cal 0,0").refused("another taper")


@pytest.mark.parametrize(("kind", "every_pair"), [("gain", False), ("gain", True), ("iq", False)])
def test_an_import_with_a_second_setting(kind, every_pair, cli):
    table, sections = small(kind)
    first, second = np.indices(table.shape[1:])
    kept = (
        (first % 6 == 1) & (second % 6 == 1) if kind == "iq" else (second == 0) | (first % 8 == 0)
    )
    rows = [
        f"{n},{a},{b},{table[n, a, b].real},{table[n, a, b].imag}"
        for n in range(16)
        for a, b in np.argwhere(kept | every_pair)
    ]
    Path("pairs.csv").write_text("\n".join(["element,setting,setting_2,re,im", *rows]))
    lab.put_on_the_bench(table)
    thzcal.import_run("pairs.csv", "run.h5", bench=lab.bench_file(".", 4, **sections))
    trial = lab.judged(thzcal.replay("run.h5", "out"), "out")
    assert trial.loss_pct < (1 if kind == "iq" else 4)
    assert trial.result["after"]["loss_pct"] == pytest.approx(trial.loss_pct, abs=0.6)
    assert cli("import pairs.csv --array 4x4 --frequency 300GHz -o no.h5").refused("--bench")


def test_pairs_from_file_names_and_from_memory_give_the_same_tables(cli):
    table = lab.i_and_q(np.random.default_rng(0), 4, (2, 2))
    Path("sweeps").mkdir()
    for (n, i, q), value in np.ndenumerate(table):
        text = f"# GHz S RI R 50\n300 {value.real} {value.imag}\n"
        Path(f"sweeps/el{n}_i{i}_q{q}.s1p").write_text(text)
    bench = lab.bench_file(".", 2, {"kind": "iq", "bits": 2})
    command = "import sweeps --parameter S11 --bench bench.toml -o run.h5 --pattern"
    assert cli(command, "el{element}_i{setting}_q0.s1p").refused("setting_2")
    assert "16 pairs" in cli(command, "el{element}_i{setting}_q{setting_2}.s1p").out
    in_memory = thzcal.correct(table.reshape(4, -1), bench=bench, settings=list(np.ndindex(4, 4)))
    from_files = thzcal.open_run("run.h5").tables
    assert np.array_equal(in_memory.settings(20, 10), from_files.settings(20, 10))
    with pytest.raises(thzcal.InputError, match="give the pair behind each response"):
        thzcal.correct(table.reshape(4, -1), bench=bench)


def test_a_taper_that_is_not_made_cannot_pass_on_its_higher_directivity(tmp_path):
    tapered = {"tolerance": {"taper": "taylor 25dB"}}
    bench = write_bench(
        tmp_path / "b.toml", GAIN, {"array": {"shape": "4x4"}}, tapered, gain_range="0dB"
    )
    result = thzcal.calibrate(bench, tmp_path / "cal")
    assert result["after"]["loss_pct"] < 0
    assert result["verdict"] == "inconclusive"
    assert "do not make the taper" in result["reasons"][0]
    assert "gain control hardly changes" in thzcal.check(bench)["warnings"][0]


def test_u_covers_the_ripple_that_levelling_lays_on_a_coupled_array():
    solution, amplitudes = stored("dipoles"), lab.taylor_25(4)
    table, sections = small("iq")
    lab.put_on_the_bench(table * solution.toward_probe()[:, None, None], snr_db=40)
    sections["shifter"]["can_switch_off"] = True
    array = {"shape": "4x4", "frequency": "300GHz", "spacing": "0.6lambda"}
    with tempfile.TemporaryDirectory() as folder:
        bench = lab.bench_file(
            folder, 4, **sections, array=array, tolerance={"taper": "taylor 25dB"}
        )
        after = thzcal.calibrate(bench, Path(folder, "cal"))["after"]
        beams = lab.beams_in(Path(folder, "cal"))
    true = max(
        1
        - solution.directivity(table[np.arange(16), *settings.astype(int).T], toward)
        / solution.directivity(amplitudes * solution.ideal(toward), toward)
        for toward, settings in beams.items()
    )
    assert 1.5 < 100 * true - after["loss_pct"] < after["loss_uncertainty_pct"]


def test_a_run_that_was_cut_off_resumes_only_with_the_same_controls(cli):
    write_bench("b.toml", SIMULATED_GAIN, gain_direction="falls")

    def cut_off(stage, done, total):
        if stage == "calibration" and done == total // 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        thzcal.calibrate("b.toml", "cal", progress=cut_off)
    write_bench("other.toml", SIMULATED_GAIN, {"gain": {"bits": 2}}, gain_direction="falls")
    assert cli("calibrate other.toml --out cal --resume").refused("changed")
    result = thzcal.calibrate("b.toml", "cal", resume=True)
    assert (result["verified"], result["two_controls"]["gain"]["direction"]) == (True, "falls")


def test_voltages_keep_within_both_ranges_and_edited_beams_are_checked(cli):
    volts = {
        "shifter": {"bits": None, "volts": {"min": 0, "max": 10, "steps": 12}},
        "gain": {"bits": None, "volts": {"min": -1.5, "max": 0.25, "steps": 6}},
    }
    result = thzcal.calibrate(write_bench("b.toml", SIMULATED_GAIN, volts), "cal")
    assert result["after"]["loss_pct"] < 3
    sent = thzcal.open_run("cal").readings.settings
    assert (sent.min((0, 1)).tolist(), sent.max((0, 1)).tolist()) == ([0, -1.5], [10, 0.25])
    stored = json.loads(Path("cal/tables.json").read_text())["beams"][1]["settings"]
    assert thzcal.steer("b.toml", "cal", (30, 0))["settings"] == stored

    narrower = {"gain": {"volts": {"min": -1.5, "max": -1, "steps": 6}}}
    write_bench("narrow.toml", SIMULATED_GAIN, volts, narrower)
    assert cli("steer narrow.toml --table cal 0,0").refused("nothing was sent")
    header, row, *rest = Path("cal/beams.csv").read_text().splitlines()
    for gain, status in (("0.2345", 0), ("0.3", 2), ("", 2)):
        edited = f"{row.rpartition(',')[0]},{gain}"
        Path("cal/beams.csv").write_text("\n".join([header, edited, *rest]))
        ended = cli("steer b.toml --table cal 0,0")
        assert ended.status == status
        assert status or thzcal.load_tables("cal").settings(0, 0)[0, 1] == 0.2345


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tolerance": {"taper": "taylor 25dB"}}, "cannot set amplitudes"),
        (GAIN | {"shifter": IQ}, "three controls"),
        ({"shifter": IQ | {"multiplier": 2}}, "saturated"),
        (GAIN | {"method": {"name": "rev"}}, "two controls"),
        (GAIN | {"simulation": {"power_only": True}}, "two controls"),
        (GAIN | {"tolerance": {"taper": "hann"}}, "is not uniform, taylor"),
        (GAIN | {"tolerance": {"taper": "taylor 3dB"}}, "14 to 80 dB"),
        (GAIN | {"tolerance": {"taper": "short.csv"}}, "each of the 64 elements once"),
        (GAIN | {"tolerance": {"taper": "levels.csv"}}, "amplitude_db"),
        ({"gain": {"volts": {"min": 0, "max": 400, "steps": 4}}}, "within 300 V"),
        ({"gain": {}}, "either bits"),
    ],
)
def test_what_cannot_work_is_refused_before_the_first_reading(changes, words, cli):
    Path("short.csv").write_text("element,amplitude\n0,1\n")
    Path("levels.csv").write_text("element,amplitude\n" + "".join(f"{n},-3\n" for n in range(64)))
    write_bench("b.toml", changes)
    assert cli("measure b.toml -o run.h5").refused(words)
    assert not Path("run.h5").exists()


def test_tapers_lie_along_rows_and_columns_and_a_file_may_be_in_db(tmp_path):
    def taper(text):
        changes = {"array": {"shape": "3x5"}, "tolerance": {"taper": text}}
        return load_bench(write_bench(tmp_path / "b.toml", GAIN, changes)).setup.antenna.taper

    wanted = np.outer(taylor(3, 4, 30), taylor(5, 4, 30)).ravel()
    assert taper("Taylor -30 dB") == pytest.approx(wanted / wanted.max())
    rows = [f"{n + 1};{20 * np.log10(wanted[n]) + 7:.9f}" for n in reversed(range(15))]
    (tmp_path / "t.csv").write_text("\n".join(["element;amplitude_db", *rows]))
    assert taper("t.csv") == pytest.approx(wanted / wanted.max())
    middle_row = taper("chebyshev 30dB")[5:10]
    level_db = 20 * np.log10(np.abs(np.fft.rfft(middle_row, 4096)) / middle_row.sum() + 1e-9)
    assert level_db[np.argmax(np.diff(level_db) > 0) :].max() == pytest.approx(-30, abs=0.01)


def test_with_one_control_a_driver_gets_what_the_release_gave_it(tmp_path):
    seen = []

    class Board:
        def prepare(self, bench):
            seen.append(set(bench))

        def apply(self, settings, enabled):
            seen.append((settings.shape, settings.dtype, enabled.shape, enabled.dtype))

        def close(self):
            pass

    bench = write_bench(
        tmp_path / "b.toml", {"array": {"shape": "2x2"}, "tolerance": {"taper": "uniform"}}
    )
    thzcal.calibrate(bench, tmp_path / "cal")
    thzcal.steer(bench, tmp_path / "cal", (0, 0), board=Board())
    released = "positions_m shape frequency_hz bits volts can_switch_off probe_distance_m"
    released += " probe_direction_deg folder simulation"
    assert seen == [set(released.split()), ((4,), np.int64, (4,), bool)]
    assert "setting_2" not in "".join(path.read_text() for path in tmp_path.glob("cal/*.csv"))


@pytest.mark.parametrize(("stated", "method"), [(None, "single"), ("-45dB", "coded")])
def test_auto_reads_elements_alone_where_feed_through_could_hide(stated, method, tmp_path):
    shifter = {"bits": 5, "can_switch_off": True, "feedthrough": stated}
    changes = {"array": {"shape": "4x4"}, "shifter": shifter, "gain": {"bits": 2}}
    bench = truth.write_bench(tmp_path / "b.toml", changes, snr="26dB")
    assert thzcal.measure(bench, tmp_path / "run.h5")["method"]["name"] == method
