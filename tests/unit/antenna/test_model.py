import subprocess
import sys

import numpy as np
import pytest

import thzcal
from thzcal._antenna import overlap
from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Cosine, Isotropic, Tabulated
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.pattern import lobes
from truth import LIGHT_M_S, toward


@pytest.mark.parametrize(
    ("array", "dbi", "paper", "taylor", "exact", "kept_taylor", "kept_exact", "kept_trials"),
    [
        ("2x2", 7.0827, 0.32, 0.3163, 0.3247, 0.7599, 0.7859, 0.793),
        ("4x4", 13.5049, 0.28, 0.2775, 0.2831, 0.6959, 0.7281, 0.731),
        ("8x8", 19.7368, 0.27, 0.2665, 0.2714, 0.6745, 0.7085, 0.710),
    ],
)
def test_the_papers_table(array, dbi, paper, taylor, exact, kept_taylor, kept_exact, kept_trials):
    found = thzcal.predict(array, max_loss="10%")
    assert found["ideal_directivity_dbi"] == pytest.approx(dbi, abs=5e-5)
    assert found["taylor_admissible_sigma_rad"] == pytest.approx(taylor, abs=5e-5)
    assert round(found["taylor_admissible_sigma_rad"], 2) == paper
    assert found["admissible_sigma_rad"] == pytest.approx(exact, abs=5e-5)
    found = thzcal.predict(array, sigma="0.5rad", trials=100_000)
    assert 1 - found["taylor_loss_pct"] / 100 == pytest.approx(kept_taylor, abs=5e-5)
    assert 1 - found["loss_pct"] / 100 == pytest.approx(kept_exact, abs=5e-5)
    assert 1 - found["monte_carlo_loss_pct"] / 100 == pytest.approx(kept_trials, abs=2e-3)
    assert any("Taylor" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("array", "dbi"),
    [("16x16", 25.8864), ("32x32", 31.9807), ("64x64", 38.0412), ("1x10", 10), ("1000x1", 30)],
)
def test_ideal_directivity(array, dbi):
    found = thzcal.predict(array, sigma="0rad")
    assert found["ideal_directivity_dbi"] == pytest.approx(dbi, abs=5e-5)


@pytest.mark.parametrize(
    ("change", "sigma"), [({"steer": "30,0"}, 0.2920), ({"element": "cos^1"}, 0.3674)]
)
def test_steering_and_elements_move_the_admissible_sigma(change, sigma):
    found = thzcal.predict("8x8", max_loss="10%", **change)
    assert found["admissible_sigma_rad"] == pytest.approx(sigma, abs=5e-5)


@pytest.mark.parametrize("array", ["2x2", "4x4", "8x8"])
def test_nearly_half_of_all_units_lose_more_than_the_mean(array):
    found = thzcal.predict(array, max_loss="10%", trials=40_000)
    assert 38 < 100 - found["passing_pct"] < 48


def integrated_dbi(positions, weights, pattern, direction, reach_rad):
    nodes, shares = np.polynomial.legendre.leggauss(400)
    theta, phi = np.meshgrid((nodes + 1) * reach_rad / 2, np.arange(256) * np.pi / 128)
    rays = np.moveaxis(toward(np.degrees(theta), np.degrees(phi)), 0, -1)

    def intensity(rays):
        return pattern(rays) * np.abs(np.exp(2j * np.pi * rays @ positions.T) @ weights) ** 2

    total = (intensity(rays) * np.sin(theta) * shares).sum() * reach_rad / 2 * np.pi / 128
    return 10 * np.log10(4 * np.pi * intensity(direction) / total)


def lopsided(rays):
    return rays[..., 2] ** 2 * (1.5 + rays[..., 0] + 0.4 * rays[..., 0] * rays[..., 1])


def tabulated():
    theta, phi = np.linspace(0, 90, 361), np.arange(0, 360, 1.0)
    rays = np.moveaxis(toward(*np.meshgrid(theta, phi, indexing="ij")), 0, -1)
    return Tabulated(np.radians(theta), np.radians(phi), lopsided(rays))


@pytest.mark.parametrize("by_transform", [False, True])
@pytest.mark.parametrize("layout", ["lattice", "line", "listed"])
@pytest.mark.parametrize("kind", ["isotropic", "cos^1.5", "table"])
def test_the_closed_form_agrees_with_an_integral(layout, kind, by_transform, monkeypatch):
    if by_transform:
        monkeypatch.setattr(overlap, "_DENSE_LATTICE", 0)
        monkeypatch.setattr(overlap, "_DENSE_LISTED", 0)
    rng = np.random.default_rng(1)
    geometry = {
        "lattice": Geometry.lattice((3, 5), 0.45, 0.7),
        "line": Geometry.lattice((1, 9), 0.6, 0.6),
        "listed": Geometry.listed(rng.uniform(0, 3, (14, 3)) * [1, 1, kind == "isotropic"]),
    }[layout]
    element, pattern, reach_rad = {
        "isotropic": (Isotropic, lambda rays: 1, np.pi),
        "cos^1.5": (lambda: Cosine(1.5), lambda rays: rays[..., 2] ** 1.5, np.pi / 2),
        "table": (tabulated, lopsided, np.pi / 2),
    }[kind]
    beams = Beams(Antenna(geometry, element()), np.array([[25.0, 140.0]]), LIGHT_M_S)
    weights = beams.ideal_weights * (1 + 0.3 * rng.standard_normal((geometry.size, 2)) @ [1, 1j])
    found = 10 * np.log10(beams.ideal_directivity * (1 - beams.loss(weights)))[0]
    wanted = integrated_dbi(geometry.positions_m, weights[0], pattern, toward(25, 140), reach_rad)
    assert found == pytest.approx(wanted, abs=1e-3)


def test_quantisation_and_amplitude_errors_agree_with_trials():
    found = thzcal.predict("16x16", sigma="0.2rad", bits=3, amplitude="1dB", trials=4000)
    assert found["loss_pct"] == pytest.approx(found["monte_carlo_loss_pct"], abs=0.1)
    assert found["loss_pct"] > 2 * thzcal.predict("16x16", sigma="0.2rad")["loss_pct"]


def test_bits_that_a_loss_needs():
    assert thzcal.predict("8x8", max_loss="10%")["min_bits"] == 3
    assert thzcal.predict("8x8", max_loss="10%", bits=2)["admissible_sigma_rad"] is None


def test_the_yield_sigma_holds_on_other_trials(cli, tmp_path):
    found = cli("predict --array 8x8 --max-loss 10% --yield 95% --json --plot loss.png").json
    again = thzcal.predict(
        "8x8", sigma=f"{found['yield_sigma_rad']}rad", max_loss="10%", trials=20_000, seed=9
    )
    assert again["passing_pct"] == pytest.approx(95, abs=0.8)
    assert (tmp_path / "loss.png").read_bytes().startswith(b"\x89PNG")


def test_trials_are_seeded():
    losses = [
        thzcal.predict("4x4", sigma="20deg", trials=50, seed=s)["monte_carlo_loss_pct"]
        for s in (1, 1, 2)
    ]
    assert losses[0] == losses[1] != losses[2]


def test_sidelobe_and_pointing_of_a_known_pattern():
    geometry = Geometry.lattice((16, 16), 0.5, 0.5)
    weights = geometry.steering(LIGHT_M_S, toward(21, 0)).conj()
    found = lobes(Antenna(geometry, Isotropic()), LIGHT_M_S, toward(20, 0), weights)
    assert found.pointing_error_deg == pytest.approx(1, abs=0.01)
    assert found.sidelobe_db == pytest.approx(-13.15, abs=0.1)


@pytest.mark.parametrize(("side", "beam_deg"), [(4, (40, 250)), (8, (53, 255)), (8, (58, 10))])
def test_a_lobe_that_rises_into_the_horizon_is_read_there(side, beam_deg):
    geometry, taper = Geometry.lattice((side, side), 0.5, 0.5), np.hamming(side + 2)[1:-1]
    weights = (
        np.outer(taper, taper).ravel() * geometry.steering(LIGHT_M_S, toward(*beam_deg)).conj()
    )
    phi = np.radians(beam_deg[1] + np.arange(120, 240, 0.1))
    rim = np.exp(
        2j * np.pi * np.column_stack([np.cos(phi), np.sin(phi), 0 * phi]) @ geometry.positions_m.T
    )
    true_db = 20 * np.log10(np.abs(rim @ weights).max() / np.abs(weights).sum())
    found = lobes(Antenna(geometry, Isotropic()), LIGHT_M_S, toward(*beam_deg), weights)
    assert found.sidelobe_db == pytest.approx(true_db, abs=0.1)


@pytest.mark.parametrize("scatter", [1e-3, 0.05])
def test_a_slanting_line_has_no_false_lobes_if_its_positions_are_inexact(scatter):
    places = 0.5 * np.outer(np.arange(12), toward(90, 30))
    places[:, :2] += np.random.default_rng(0).normal(0, scatter, (12, 2))
    geometry = Geometry.listed(places)
    weights = geometry.steering(LIGHT_M_S, toward(20, 30)).conj()
    found = lobes(Antenna(geometry, Isotropic()), LIGHT_M_S, toward(20, 30), weights)
    assert found.sidelobe_db == pytest.approx(-13.06, abs=0.1 + 30 * scatter)
    assert found.pointing_error_deg < 0.01


@pytest.mark.parametrize(
    ("shape", "pitch", "level_db"),
    [
        ((4, 4), 500.3, 0.0),
        ((1, 8), 40_000.7, 0.0),
        ((1, 1024), 0.5, -13.26),
        ((2, 500), 0.5, -13.26),
    ],
)
def test_sidelobes_of_arrays_too_wide_for_the_usual_grid(shape, pitch, level_db):
    geometry = Geometry.lattice(shape, pitch, pitch)
    weights = geometry.steering(LIGHT_M_S, toward(20, 0)).conj()
    found = lobes(Antenna(geometry, Isotropic()), LIGHT_M_S, toward(20, 0), weights)
    assert found.sidelobe_db == pytest.approx(level_db, abs=0.15)
    assert found.pointing_error_deg < 0.001


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--array 8x8 --sigma 0.27", ("--sigma", "rad")),
        ("--array 8x8 --max-loss 10", ("--max-loss", "%")),
        ("--array 8x8 --max-loss 120%", ("between",)),
        ("--array 8x8", ("--sigma",)),
        ("--array 0x8 --sigma 1deg", ("--array", "8x8")),
        ("--array 8x8 --sigma 1deg --spacing 0.5mm", ("--frequency",)),
        ("--array 8x8 --sigma 1deg --steer 120,0", ("--steer",)),
        ("--array 8x8 --sigma 1deg --steer 90,0 --element cos^2", ("nothing",)),
        ("--array 9999x9999 --sigma 1deg", ("limit",)),
        ("--array 8x8 --sigma 1deg --trials 0", ("--trials",)),
    ],
)
def test_bad_options(cli, options, words):
    assert cli(f"predict {options}").refused(*words)


def test_spellings_of_the_same_array():
    options = [{}, {"spacing": "0.5 λ"}, {"spacing": "499.654 µm", "frequency": "0.3 THz"}]
    losses = [thzcal.predict("8 × 8", sigma="15°", **o)["loss_pct"] for o in options]
    assert np.ptp(losses) < 1e-4


@pytest.mark.parametrize("command", ["--help", "predict --array 8x8 --sigma 0.27rad"])
def test_start_up_imports_nothing_heavy(command):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "thzcal", *command.split()],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"h5py", "matplotlib", "pydantic", "pyvisa", "scipy", "skrf"}


def test_taking_off_the_excess_power_undoes_the_bias_of_noise():
    beams = Beams(
        Antenna(Geometry.lattice((8, 8), 0.5e-3, 0.5e-3), Isotropic()), np.zeros((1, 2)), 300e9
    )
    rng, variance = np.random.default_rng(0), 0.1
    noisy = 1 + rng.normal(0, np.sqrt(variance / 2), (4000, 1, 64, 2)) @ [1, 1j]
    assert beams.loss(noisy).mean() > 0.1
    assert beams.loss(noisy, 64 * variance).mean() == pytest.approx(0, abs=0.003)
