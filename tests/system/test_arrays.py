"""Python with arrays: correct, open_run, directivity, and drivers that are open already."""

import json
from pathlib import Path

import h5py
import matplotlib
import numpy as np
import pytest
import skrf
import tomli_w
from matplotlib.figure import Figure
from skrf.networkSet import NetworkSet

import lab_drivers
import thzcal
from helpers import beams_in, responses_in, result_in
from lab_drivers import rig
from thzcal import InputError

ARRAY = {"array": "3x4", "frequency": "300GHz", "bits": 3}
AXIS_HZ = np.array([290e9, 300e9, 310e9])


@pytest.fixture
def responses():
    rng = np.random.default_rng(1)
    errors = rng.uniform(-3, 3, (12, 1)) + rng.normal(0, 0.05, (12, 8))
    return np.exp(1j * (errors - 2 * np.pi * np.arange(8) / 8))


def steering(theta_deg, phi_deg, shape=(3, 4)):
    y, x = np.indices(shape).reshape(2, -1)
    theta, phi = np.radians(theta_deg)[..., None], np.radians(phi_deg)[..., None]
    return np.exp(1j * np.pi * np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi)))


def test_correct_steers_and_writes_nothing(responses, cli):
    given = responses.copy()
    tables = thzcal.correct(given, **ARRAY, beams=[(30, 0)])
    weights = responses[np.arange(12), tables.settings(30, 0)]
    efficiency = abs(weights @ steering(30, 0)) ** 2 / 144
    assert tables.result["after"]["loss_pct"] == pytest.approx(100 * (1 - efficiency), abs=1e-6)
    assert efficiency > 0.95
    assert not tables.result["verified"]
    assert (given == responses).all()
    assert not list(Path().iterdir())
    assert "12 elements, 3-bit, 300 GHz" in repr(tables)
    assert "predicted" in repr(tables)


def test_saved_tables_load_and_replay(responses, cli):
    tables = thzcal.correct(responses, array=(3, 4), frequency=300e9, bits=3, element="cos^1.5")
    tables.save("a")
    loaded = thzcal.load_tables("a")
    assert (loaded.settings(12, 34) == tables.settings(12, 34)).all()
    assert loaded.result["after"] == thzcal.replay("a")["after"] == tables.result["after"]
    assert loaded.plot("errors", Figure().subplots()).has_data()
    with pytest.raises(InputError, match="exists already"):
        tables.save("a")
    thzcal.replay("a", "b", max_loss="3%")
    with pytest.raises(InputError, match="open_run"):
        thzcal.load_tables("b").plot()
    Path("a/result.json").write_text(json.dumps(result_in("a") | {"verdict": "edited"}))
    with pytest.raises(InputError, match=r"no result\.json"):
        _ = thzcal.load_tables("a").result


def test_frequencies_repeats_and_volts(responses):
    rng, volts = np.random.default_rng(2), np.linspace(0, 7, 8)
    noisy = responses + rng.normal(0, 0.02, (4, 3, 12, 8, 2)) @ [1, 1j]
    tables = thzcal.correct(noisy, **ARRAY | {"bits": None}, settings=volts, frequencies=AXIS_HZ)
    assert "noise" in [term["source"] for term in tables.result["after"]["uncertainty_budget"]]
    assert tables.settings(20, 0).dtype == float
    assert len(tables.result["band"]["frequency_hz"]) == 3


def network(column):
    """With these paths from port 1 to the others, and something else on the way back."""
    s = np.full((3, len(column) + 1, len(column) + 1), 0.1 + 0j)
    s[:, 1:, 0] = column
    return skrf.Network(frequency=skrf.Frequency.from_f(AXIS_HZ, unit="Hz"), s=s)


def test_networks_give_what_the_array_gives(responses):
    nested = [[network([value]) for value in row] for row in responses]
    keyed = {(n, k): nested[n][k] for n, k in reversed(list(np.ndindex(12, 8)))}
    for (n, k), each in keyed.items():
        each.params = {"element": n, "setting": k}
    forms = [
        (nested, {}),
        (keyed, {}),
        (NetworkSet(list(keyed.values())), {}),
        ([network(column) for column in responses.T], {"parameter": "S{port},1"}),
    ]
    wanted = thzcal.correct(responses, **ARRAY).settings(20, 125)
    for given, options in forms:
        assert (thzcal.correct(given, **ARRAY, **options).settings(20, 125) == wanted).all()
    with pytest.raises(InputError, match="13 ports and the array has 12"):
        thzcal.correct(forms[-1][0], **ARRAY)
    with pytest.raises(InputError, match="96 networks stand where 8"):
        thzcal.correct([network([1])] * 96, **ARRAY)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (np.transpose, {}, "Transpose"),
        (np.angle, {}, "must be complex"),
        (lambda r: r[None], {}, "Give frequencies="),
        (lambda r: r[:, :4], {}, r"would be \(12, 8\)"),
        (lambda r: r * np.nan, {}, "blank"),
        (lambda r: [[1j], [1j, 2j]], {}, "neither an array"),
        (np.copy, {"bits": None}, "bits="),
        (np.copy, {"frequency": 300}, "needs a unit"),
        (np.copy, {"settings": range(1, 9)}, "no 3-bit code"),
        (np.copy, {"settings": [0] * 8}, "twice"),
        (lambda r: r[None], {"frequencies": [300]}, "300 GHz"),
    ],
)
def test_what_correct_refuses(responses, change, options, words):
    with pytest.raises(InputError, match=words):
        thzcal.correct(change(responses), **ARRAY | options)


def test_directivity_against_an_integral():
    weights = np.random.default_rng(3).normal(size=(2, 3, 12, 2)) @ [1, 1j]
    cosine, share = np.polynomial.legendre.leggauss(200)
    cosine, phi_deg = (cosine + 1) / 2, np.arange(0, 360, 5.0)
    fields = steering(np.degrees(np.arccos(cosine))[:, None], phi_deg[None, :])
    intensity = abs(np.einsum("abn,tpn->abtp", weights, fields)) ** 2
    radiated = np.pi * intensity.mean(-1) @ (share * cosine**1.5)
    toward = abs(weights @ steering(30, 40)) ** 2 * np.cos(np.radians(30)) ** 1.5
    found = thzcal.directivity(weights, array="3x4", direction=(30, 40), element="cos^1.5")
    assert found == pytest.approx(10 * np.log10(4 * np.pi * toward / radiated), abs=1e-6)
    assert thzcal.directivity([1e-200] * 64, array="8x8") == pytest.approx(19.7368, abs=1e-4)
    for bad in (np.ones((8, 8)), np.zeros(64), np.full(64, np.nan)):
        with pytest.raises(InputError, match="weights"):
            thzcal.directivity(bad, array="8x8")


def test_a_run_as_arrays(unit, cli):
    run = thzcal.open_run("cal/run.h5")
    assert run.responses.shape == (5, 64, 16)
    assert run.frequency_hz[2] == 300e9
    written = responses_in("cal")
    assert run.responses[2, 7, 3] == pytest.approx(written[7, run.settings[7, 3]], rel=1e-6)
    with h5py.File("cal/run.h5") as file:
        assert (run.readings.values == file["readings/values"][:]).all()
    whole_beams = run.readings.settings[run.readings.stage == "beams"]
    assert all((whole_beams == beam).all(1).any() for beam in beams_in("cal")[1])
    assert run.result == result_in("cal")
    assert f"{len(run.readings):,} SIMULATED readings" in repr(run)
    run.save("copy")
    assert result_in("copy") == result_in("cal")
    Path("cal/run.h5").write_bytes(b"")
    with pytest.raises(InputError, match="has changed"):
        run.save("other")


def test_every_plot_goes_on_the_callers_axis(unit, cli):
    run = thzcal.open_run("cal")
    for name in ("before", "after", "errors", "model", "beam", "band", "drift"):
        ax = Figure().subplots()
        assert run.plot(name, ax) is ax
        assert ax.has_data()
    matplotlib.use("agg")
    assert "30°, 0°" in run.plot(beam=(30, 0)).get_title()
    with pytest.raises(InputError, match="did you mean 'beam'"):
        run.plot("beams")
    with pytest.raises(InputError, match="was not judged"):
        run.plot(beam=(31, 0))


@pytest.fixture
def objects(cli):
    lab_drivers.reset()
    sections = {"array": {"shape": "2x3", "frequency": "300GHz"}, "shifter": {"bits": 3}}
    Path("b.toml").write_text(tomli_w.dumps(sections | {"tolerance": {"max_loss": "30%"}}))
    return {"analyzer": lab_drivers.Analyzer(0.01), "board": lab_drivers.Board()}


ONCE = ["open analyzer", "open board", "close board", "close analyzer"]


def test_objects_take_the_place_of_sections(objects):
    result = thzcal.calibrate("b.toml", "o", **objects)
    assert (result["verdict"], result["verified"], rig.events) == ("pass", True, ONCE)
    assert result["record"]["instruments"]["board"] == "lab_drivers:Board"
    assert thzcal.accept("b.toml", "o", "later", **objects)["verdict"] == "pass"
    run = thzcal.open_run("later")
    assert run.responses.shape == (1, *run.settings.shape)
    rig.events.clear()
    thzcal.steer("b.toml", "o", (30, 0), board=objects["board"])
    assert not rig.events


def test_a_failing_object_is_tried_again_and_not_closed_meanwhile(objects):
    rig.trouble = lambda: [np.nan] if rig.readings == 30 else None
    assert thzcal.measure("b.toml", "r.h5", **objects)["warnings"]
    assert rig.events == ONCE


def test_a_run_of_objects_opens_unfinished_and_resumes(objects):
    def interrupt():
        if rig.readings == 50:
            raise KeyboardInterrupt

    rig.trouble = interrupt
    with pytest.raises(KeyboardInterrupt):
        thzcal.calibrate("b.toml", "o", **objects)
    assert rig.events == ONCE
    assert len(thzcal.open_run("o").readings) == 49
    with pytest.raises(InputError, match="--resume"):
        _ = thzcal.open_run("o").responses
    assert thzcal.calibrate("b.toml", "o", resume=True, **objects)["verified"]


def test_objects_are_closed_when_the_job_is_refused(objects):
    with pytest.raises(InputError, match="missing"):
        thzcal.check("missing.toml", **objects)
    assert rig.events == ONCE
    with pytest.raises(InputError, match="has no method configure"):
        thzcal.check("b.toml", analyzer=objects["board"])
    with pytest.raises(InputError, match="not the class Board"):
        thzcal.check("b.toml", board=lab_drivers.Board)
