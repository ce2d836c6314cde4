import re
import tempfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pattern_files as files
import thzcal
from fullwave.library import stored
from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Isotropic
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.probe import Probe
from thzcal._base.cautions import collected
from thzcal._bench.antenna import element_from, patterns_from
from tilted_dipoles import FREQUENCY_HZ, WAVELENGTH_M, TiltedDipoles

ARRAY, PAIR = TiltedDipoles(2, 3), TiltedDipoles(1, 2)
BEAMS = np.array([[0.0, 0], [30, 0], [20, 125], [43, 251]])
BAND = (290e9, FREQUENCY_HZ, 310e9)
DOWN_THE_COLUMNS = [0, 3, 1, 4, 2, 5]
WRITERS = {
    "table": files.write_table,
    "table over a band": partial(files.write_table, frequencies=BAND),
    "table about the band's edges": partial(files.write_table, frequencies=(296e9, 303e9)),
    "HFSS index": partial(files.write_hfss, frequencies=BAND, ports=DOWN_THE_COLUMNS),
    "HFSS JSON": partial(files.write_hfss, ports=[5, 4, 3, 2, 1, 0], watts=[1, 2, 3, 4, 5, 6]),
    "CST source": partial(files.write_ffs, frequencies=BAND),
    "CST field": partial(files.write_cst_text, frequencies=BAND[:2]),
    "CST gain in dB": partial(files.write_cst_text, quantity="Grlz", unit="dBi   "),
    "CST linear gain": partial(files.write_cst_text, quantity="Grlz", unit="      "),
    "Feko": partial(files.write_feko, frequencies=BAND),
    "GRASP theta and phi": partial(files.write_cuts, code=1),
    "GRASP circular": partial(files.write_cuts, code=2, conical=True),
    "GRASP one file": partial(files.write_cuts, one_file=True),
    "GRASP grids": partial(files.write_grids, frequencies=BAND),
}


def read(path, array=ARRAY, frequency_hz=FREQUENCY_HZ, band_hz=None):
    geometry = Geometry(array.positions_m)
    return Antenna(geometry, Isotropic(), patterns_from(path, geometry, frequency_hz, band_hz))


def assert_right(path, *warnings):
    """Uneven weights and a turned probe show a wrong order, scale or polarisation."""
    with collected() as said:
        antenna = read(path)
    assert len(said) == len(warnings), said
    assert all(words in text for words, text in zip(warnings, said, strict=True))
    beams = Beams(antenna, BEAMS, FREQUENCY_HZ)
    weights = beams.ideal_weights * np.linspace(0.3, 1 + 1j, ARRAY.size)
    wanted = [ARRAY.directivity(w, beam) for w, beam in zip(weights, BEAMS, strict=True)]
    assert beams.directivity(weights) == pytest.approx(wanted, rel=0.003)
    seen = Probe(polarisation_rad=0.6).factor(antenna, np.array([FREQUENCY_HZ]))[0]
    ratio = seen / (ARRAY.fields(0, 0) @ [np.cos(0.6), np.sin(0.6)])
    assert ratio / ratio.mean() == pytest.approx(1, abs=0.003)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_closed_form(name, tmp_path):
    assert_right(WRITERS[name](tmp_path, ARRAY))


@pytest.mark.parametrize("name", ["table", "HFSS index", "HFSS JSON", "CST field", "Feko"])
def test_the_folder_may_be_named(name, tmp_path):
    WRITERS[name](tmp_path, ARRAY)
    (tmp_path / "notes.txt").write_text("Solved on Monday.\n")
    assert_right(tmp_path)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (partial(files.write_ffs, ports=DOWN_THE_COLUMNS), "patterns 0, 2, 4, 1, 3, 5"),
        (partial(files.write_table, own=True), "about its own element"),
        (partial(files.write_hfss, own=False), "about one origin"),
        (partial(files.write_cst_text, quantity="Dir.", unit="dBi"), "realized gain"),
    ],
)
def test_what_the_phases_settle_is_read_and_said(write, words, tmp_path):
    assert_right(write(tmp_path, ARRAY), words)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (partial(files.write_table, ports=[0, 1, 2, 4, 3, 5]), "row by row"),
        (partial(files.write_table, change=np.conj), r"e\^\(\+jwt\)"),
        (partial(files.write_table, ports=[0, 1, 2, 3]), "4 pattern"),
        (partial(files.write_table, step=30), "too coarse"),
        (partial(files.write_table, frequencies=(150e9,)), "for 150 GHz"),
        (partial(files.write_feko, gains_only=True), "no fields"),
    ],
)
def test_patterns_that_do_not_fit_are_refused(write, words, tmp_path):
    with pytest.raises(thzcal.InputError, match=words):
        read(write(tmp_path, ARRAY))


@pytest.mark.parametrize("write", [files.write_hfss, files.write_ffs, files.write_table])
@pytest.mark.parametrize("other", [TiltedDipoles(3, 2), TiltedDipoles(2, 3, pitch=1.1)])
def test_another_arrays_patterns_are_refused(write, other, tmp_path):
    with pytest.raises(thzcal.InputError, match="do not lie at the array's positions"):
        read(write(tmp_path, other))


@pytest.mark.parametrize(
    ("write", "old", "new", "words"),
    [
        (files.write_table, r"(?m)^1,20,30,.*\n", "", "element 1: the grid lacks theta 20, phi 30"),
        (files.write_table, r"(?m)^1,20,30,", "1,20,40,", "twice"),
        (files.write_table, r"(?m)^1,20,30,", "1,20,x,", "line 404"),
        (files.write_table, r"(?m)^\d,\d+,(19|[23]\d)0,.*\n", "", "all round"),
        (files.write_table, r"(?m)^\d,[6-9]0,.*\n", "", "at least 60"),
        (files.write_table, r"(?m)^1,", "2,", "no gap"),
        (files.write_table, "im_phi", "level", "re_phi,im_phi"),
        (files.write_ffs, "xAxis\n1 0 0", "xAxis\n0 1 0", "axes are turned"),
        (files.write_ffs, "37 10", "37000 10000", "limit"),
        (files.write_feko, r"(?s).{300}\Z", "", "cut short"),
        (files.write_feko, "Spherical", "Cartesian", "spherical"),
        (partial(files.write_cuts, one_file=True), " 3 1 2\n", " 9 1 2\n", "whole field"),
        (files.write_hfss, "port_1", "port_7", "port_7.ffd: does not exist"),
    ],
)
def test_a_flaw_in_a_file_is_named(write, old, new, words, tmp_path):
    path = write(tmp_path, PAIR)
    path.write_text(re.sub(old, new, path.read_text()))
    with pytest.raises(thzcal.InputError, match=words):
        read(path, PAIR)


def test_ports_that_are_out_of_phase_are_warned_of(tmp_path):
    signs = np.array([1, 1, 1, 1, -1, -1])[:, None, None, None]
    with collected() as said:
        read(files.write_table(tmp_path, ARRAY, change=lambda fields: fields * signs))
    assert ["mirrored" in text for text in said] == [True]


def test_only_the_bands_frequencies_are_kept_and_a_wider_band_is_warned_of(tmp_path):
    path = files.write_table(tmp_path, PAIR, frequencies=(280e9, *BAND, 320e9))
    assert tuple(read(path, PAIR, band_hz=(295e9, 310e9)).patterns.frequency_hz) == BAND
    with collected() as said:
        read(path, PAIR, band_hz=(270e9, 310e9))
    assert "keep their shape at 270 GHz to 310 GHz" in said[0]
    with collected() as said:
        read(files.write_table(tmp_path, PAIR), PAIR, band_hz=(290e9, 310e9))
    assert "name no frequency" in said[0]


def test_one_polarisation_of_ideal_elements_gives_the_papers_figures(cli):
    element, theta, phi = np.meshgrid(range(16), range(0, 181, 10), range(0, 360, 15))
    along = np.sin(np.radians(theta)) * np.exp(1j * np.radians(phi))
    field = np.exp(
        1j * np.pi * ((element % 4 - 1.5) * along.real + (element // 4 - 1.5) * along.imag)
    )
    rows = files.text_of(element, theta, phi, field.real, field.imag, between=",")
    Path("own.csv").write_text("element,theta_deg,phi_deg,re,im\n" + rows)
    command = "predict --array 4x4 --max-loss 10% --yield 90% --trials 2000 --json"
    found, wanted = cli(command, "--patterns", "own.csv").json, cli(command).json
    assert found["ideal_directivity_dbi"] == pytest.approx(13.5049, abs=1e-4)
    for key in ("admissible_sigma_rad", "yield_sigma_rad", "monte_carlo_loss_pct"):
        assert found[key] == pytest.approx(wanted[key], rel=1e-3)
    assert cli(command, "--patterns", "own.csv", "--element", "cos").refused("not both")


@pytest.mark.parametrize("name", ["dipoles", "crossed", "loops"])
def test_full_wave_arrays_on_a_grid_of_3_by_5_degrees(name, tmp_path):
    solution = stored(name)
    solution.write_patterns(tmp_path / "own.csv")
    geometry = Geometry(solution.positions * WAVELENGTH_M)
    antenna = read(tmp_path / "own.csv", geometry)
    beams = Beams(antenna, BEAMS, FREQUENCY_HZ)
    weights = beams.ideal_weights * np.exp(0.3j * np.sin(np.arange(solution.size) ** 2))
    wanted = [solution.directivity(w, beam) for w, beam in zip(weights, BEAMS, strict=True)]
    assert 10 * np.log10(beams.directivity(weights) / wanted) == pytest.approx(0, abs=0.005)
    ratio = Probe().factor(antenna, np.array([FREQUENCY_HZ]))[0] / solution.toward_probe()
    assert ratio / ratio.mean() == pytest.approx(1, abs=1e-4)


def test_a_real_hfss_export(data):
    geometry = Geometry.lattice((16, 4), 42.85e-3, 42.85e-3)
    antenna = read(data / "hfss-patches-16x4/exportelement.txt", geometry, 3.5e9)
    beams = Beams(antenna, np.array([[0.0, 0], [30, 0], [40, 250], [60, 0]]), 3.5e9)
    found = 10 * np.log10(beams.ideal_directivity)
    assert found == pytest.approx([22.997, 22.211, 21.732, 18.966], abs=0.01)


ONE = TiltedDipoles(1, 1)
SINGLE_FILES = {
    "patterns.csv": files.write_table,
    "port_0.ffd": files.write_hfss,
    "exportelement.txt": files.write_hfss,
    "pyaedt_antenna_metadata.json": partial(files.write_hfss, watts=[2]),
    "array [1].ffs": files.write_ffs,
    "farfield (f=300) [1].txt": files.write_cst_text,
    "array.ffe": files.write_feko,
    "port8.cut": files.write_cuts,
    "port0.grd": files.write_grids,
}


@cache
def contents(name):
    with tempfile.TemporaryDirectory() as folder:
        SINGLE_FILES[name](Path(folder), ONE)
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def saved(name, data, folder):
    for other, content in (contents(name) | {name: data}).items():
        Path(folder, other).write_bytes(content)
    return Path(folder, name)


@pytest.mark.parametrize("name", [n for n in SINGLE_FILES if not n.endswith((".csv", ".json"))])
def test_a_solvers_file_serves_as_the_element_too(name, tmp_path):
    element = element_from(str(saved(name, contents(name)[name], tmp_path)), Path(), FREQUENCY_HZ)
    beams = Beams(Antenna(Geometry(np.zeros((1, 3))), element), BEAMS[:2], FREQUENCY_HZ)
    wanted = [ONE.ideal_dbi(beam) for beam in BEAMS[:2]]
    assert 10 * np.log10(beams.ideal_directivity) == pytest.approx(wanted, abs=0.05)


@pytest.mark.parametrize("name", [n for n in SINGLE_FILES if not n.endswith(".json")])
@settings(max_examples=10)
@given(
    between=st.sampled_from([" ", "\t", ";", ", "]),
    comma=st.booleans(),
    ending=st.sampled_from(["\n", "\r\n", " \r\n\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_file_reads_alike_however_it_is_saved(name, between, comma, ending, encoding):
    def respelt(match):
        row = re.sub("[ ,]", between, match[0])
        return row.replace(".", ",") if comma and "," not in between else row

    rows = r"(?m)^.+$" if name.endswith(".csv") else r"(?m)^[-\d][-+\d.e ]*$"
    text = re.sub(rows, respelt, contents(name)[name].decode()).replace("\n", ending)
    with tempfile.TemporaryDirectory() as folder:
        wanted = read(saved(name, contents(name)[name], folder), ONE).patterns
        found = read(saved(name, text.encode(encoding), folder), ONE).patterns
    assert np.array_equal(found.local, wanted.local)


SCRAPS = [b"", b"\n", b"-", b"e99", b"e999", b"nan", b"0", b" ", b"#", b".", b",", b'"', b"\xff"]


@pytest.mark.parametrize("name", SINGLE_FILES)
@settings(max_examples=30)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 500), st.integers(0, 6), st.sampled_from(SCRAPS)),
        min_size=1,
        max_size=3,
    )
)
def test_a_mangled_file_is_read_or_refused(name, edits):
    data = contents(name)[name]
    for place, length, scrap in edits:
        place %= len(data) + 1
        data = data[:place] + scrap + data[place + length :]
    with tempfile.TemporaryDirectory() as folder, suppress(thzcal.InputError):
        antenna = read(saved(name, data, folder), ONE)
        assert np.isfinite(antenna.patterns.gram(FREQUENCY_HZ)).all()
