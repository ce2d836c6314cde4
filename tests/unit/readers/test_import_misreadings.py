"""Files that could be read as something that they are not."""

import h5py
import numpy as np
import pytest
from four_elements import (
    ARRAY,
    DB,
    DEG,
    FREQUENCIES_HZ,
    SIZE,
    VALUES,
    asks,
    measured,
    read,
    row,
    said,
    two_port,
    values_in,
    write,
)

import thzcal

pytestmark = pytest.mark.usefixtures("cli")

CELLS = list(np.ndindex(4, 8))
ERRORS_DEG = np.random.default_rng(3).normal(0, 6, (4, 8)).round(2)
PHASES_DEG = DEG[:, None] + 45 * np.arange(8) + ERRORS_DEG


def phasors(degrees):
    return np.exp(1j * np.radians(degrees))


def feed(name, paths, port=0):
    matrix = 0.05 * np.eye(len(paths) + 1, dtype=complex)
    matrix[np.arange(len(matrix)) != port, port] = paths
    matrix[port, np.arange(len(matrix)) != port] = 0.5 * np.conj(paths)
    rows = [" ".join(f"{v.real} {v.imag}" for v in line) for line in matrix]
    write(name, "# GHz S RI R 50", *(f"{f} " + "\n".join(rows) for f in (299, 301)))


def test_a_port_for_each_element():
    feed("a.s5p", VALUES)
    assert asks("a.s5p", "5 ports", "4 elements", '--parameter "S{port},1"')
    assert read("a.s5p", parameter="S{port},1") == pytest.approx(VALUES)
    assert read("a.s5p", parameter="s1,{port}") == pytest.approx(0.5 * VALUES.conj())
    assert asks("a.s5p", "port 7", parameter="S{port},7")
    for code in (0, 1):
        feed(f"d/c{code}.s5p", VALUES * 1j**code, port=2)
    found = read("d", pattern="c{setting}.s5p", parameter="S{port},3")
    assert found == pytest.approx(VALUES[:, None] * [1, 1j])
    assert asks("d", "S{port},1", pattern="c{setting}.s5p")


def test_a_trace_for_each_element():
    names = [f"S{port}1({unit})" for port in (2, 3, 4, 5) for unit in ("DB", "DEG")]
    write("a.csv", row("Freq(Hz)", *names), row(3e11, *np.c_[DB, DEG].ravel()))
    assert asks("a.csv", "S{port},1")
    assert read("a.csv", parameter="S{port},1") == pytest.approx(VALUES)


def test_ports_left_out_are_a_warning_that_the_run_keeps(cli):
    feed("a.s4p", VALUES[:3])
    ended = cli(f"import a.s4p -o r.h5 {ARRAY} --json")
    assert "left out: ports 3, 4" in ended.err
    assert ended.json["warnings"][0] in thzcal.replay("r.h5")["warnings"]


def test_control_words_are_not_the_measurement():
    words = np.round(31 * phasors(45 * np.arange(8)))
    rows = [row(n, k, words[k].real, words[k].imag, DB[n], PHASES_DEG[n, k]) for n, k in CELLS]
    write("t.csv", "channel,state,I,Q,gain_db,phase_deg", *rows)
    assert read("t.csv") == pytest.approx(SIZE[:, None] * phasors(PHASES_DEG))
    assert "control words" in said("t.csv")
    assert read("t.csv", columns={"re": "I"}) == pytest.approx(np.tile(words, (4, 1)))
    write("t.csv", "channel,state,I,Q,gain_db,other", *rows)
    assert asks("t.csv", "line 1", "control words", '--column "re=I"')


def test_a_commanded_phase_is_not_the_measurement():
    values = np.round(900 * phasors(PHASES_DEG))
    rows = [row(n, k, values[n, k].real, values[n, k].imag, 45 * k) for n, k in CELLS]
    write("t.csv", "channel,state,I,Q,phase_deg", *rows)
    assert read("t.csv") == pytest.approx(values)


def test_two_forms_that_disagree_are_a_question():
    def table(turn_deg):
        rows = [row(n, v.real, v.imag, DB[n], DEG[n] + turn_deg) for n, v in enumerate(VALUES)]
        write("t.csv", "element,re,im,gain_db,phase_deg", *rows)

    table(360)
    assert read("t.csv") == pytest.approx(VALUES)
    table(90)
    assert asks("t.csv", "disagree", '--column "phase=phase_deg"')
    assert read("t.csv", columns={"phase": "phase_deg"}) == pytest.approx(1j * VALUES)


def test_a_named_column_brings_its_own_trace():
    rows = [row(n, -60, 5, DB[n], DEG[n]) for n in range(4)]
    write("t.csv", "element,S21_db,S21_deg,S12_db,S12_deg", *rows)
    assert read("t.csv", columns={"phase": "S12_deg"}) == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("heading", "sign"),
    [("phase_error_deg", 1), ("PhaseErr (deg)", 1), ("Correction [°]", -1), ("phase corr deg", -1)],
)
def test_errors_and_corrections_need_the_direction(heading, sign):
    rows = [row(n, k, DB[n], sign * ERRORS_DEG[n, k]) for n, k in CELLS]
    write("t.csv", f"channel,state,gain_db,{heading}", *rows)
    assert asks("t.csv", "line 1", "--direction lead or lag", bits=3)
    assert asks("t.csv", "--bits", direction=1)
    for direction in (1, -1):
        wanted = SIZE[:, None] * phasors(direction * 45 * np.arange(8) + ERRORS_DEG)
        assert read("t.csv", bits=3, direction=direction) == pytest.approx(wanted)


def test_the_direction_comes_from_the_option_or_the_bench(cli):
    write("t.csv", "channel,state,phase_error_deg", *(row(*c, ERRORS_DEG[c]) for c in CELLS))
    write("b.toml", '[array]\nshape="1x4"\nfrequency="300GHz"\n[shifter]\nbits=3\ndirection="lag"')
    for options in ("--bench b.toml", f"{ARRAY} --bits 3 --direction lag"):
        assert cli(f"import t.csv -o r.h5 --overwrite {options}").status == 0
        result = thzcal.replay("r.h5")
        assert result["shifter"]["direction"] == "lag"
        sigma_rad = np.radians(ERRORS_DEG.std(ddof=1))
        assert result["errors"]["sigma_rad"] == pytest.approx(sigma_rad, rel=1e-3)
    assert cli("import t.csv -o s.h5 --bench b.toml --direction lead").refused("contradicts")
    assert cli(f"import t.csv -o s.h5 {ARRAY} --direction up").refused("lead or lag")


def test_headings_that_the_values_belie():
    write("t.csv", "ch,state,phase_corr_deg", *(row(*c, PHASES_DEG[c]) for c in CELLS))
    assert asks("t.csv", "as much as a phase", "--column phase=", bits=3, direction=1)
    stated = {"phase": "phase_corr_deg"}
    assert read("t.csv", bits=3, columns=stated) == pytest.approx(phasors(PHASES_DEG))
    write("t.csv", "ch,state,phase_offset_deg", *(row(*c, ERRORS_DEG[c]) for c in CELLS))
    assert asks("t.csv", "hardly changes", "--column error=", bits=3)
    found = read("t.csv", bits=3, direction=1, columns={"error": "3"})
    assert found == pytest.approx(phasors(45 * np.arange(8) + ERRORS_DEG))


def test_corrections_for_one_state_are_the_errors_reversed():
    rows = [row(n, -DB[n], -DEG[n]) for n in range(4)]
    write("t.csv", "element,gain_correction_db,phase_correction_deg", *rows)
    assert read("t.csv") == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("losses", "gains"),
    [
        ([2, -2, 2, -2], [-2, 2, -2, 2]),
        ([-3, -1, 0.5, -2], [-3, -1, 0.5, -2]),
        ([0, -1, 0, -2], [0, -1, 0, -2]),
        ([3, 1, 4, 2], [-3, -1, -4, -2]),
    ],
)
def test_the_sign_of_a_loss_is_decided_once(losses, gains):
    write(
        "t.csv",
        "element,insertion_loss_db,phase_deg",
        *(row(n, x, 0) for n, x in enumerate(losses)),
    )
    for n, loss in enumerate(losses):
        write(f"d/{n}.csv", "freq_ghz,loss_db,phase_deg", row(300, loss, 0))
    for found in (read("t.csv"), read("d", pattern="{element}.csv")):
        assert 20 * np.log10(found.real) == pytest.approx(gains)


def test_units_and_the_decimal_mark_are_decided_once():
    levels_db, degrees = np.array([0.25, -0.5, 0.75, 0.125]), np.array([3.0, 170.0, -2.5, 1.125])
    for n in range(4):
        cells = f"300\t{levels_db[n]}\t{degrees[n]}" if n < 3 else "300\t0\t1.125"
        write(f"d/{n}.csv", "Frequency\tS21_Magnitude\tS21_Phase", cells.replace(".", ","))
    levels_db[3] = 0
    found = measured("d", pattern="{element}.csv")
    assert values_in(found) == pytest.approx(10 ** (levels_db / 20) * phasors(degrees))
    assert "read as db" in "".join(found.notes)
    write("d/3.csv", "Frequency,S21_Phase", "300,1")
    assert asks("d", "3.csv", "no magnitude", pattern="{element}.csv")


@pytest.mark.parametrize(
    "comment",
    [
        "! freq ReS11 ImS11 ReS12 ImS12 ReS21 ImS21 ReS22 ImS22",
        "!Freq\tS11\tS12\tS21\tS22",
        "! f[Hz] re:S33 im:S33 re:S34 im:S34\n! re:S43 im:S43 re:S44 im:S44",
    ],
)
def test_a_comment_that_heads_another_order(comment):
    for n, value in enumerate(VALUES):
        write(f"d/{n}.s2p", *two_port(0.002, value, comment=comment))
    pattern = "{element}.s2p"
    for stated in (None, "S21"):
        assert asks("d", "line 2", "S12", "--column-order", pattern=pattern, parameter=stated)
    assert read("d", pattern=pattern, column_order="headings") == pytest.approx(VALUES)
    assert read("d", pattern=pattern, parameter="S12") == pytest.approx(VALUES)
    assert read("d", pattern=pattern, column_order="standard") == pytest.approx([0.002] * 4)
    for n, value in enumerate(VALUES):
        write(f"d/{n}.s2p", *two_port(value, 1.01 * value, comment=comment))
    assert read("d", pattern=pattern) == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("pair", "form", "comment", "words"),
    [
        (-0.3 + 0.2j, "MA", "", "negative"),
        (-12 + 140j, "MA", "", "negative"),
        (0.3 + 0.2j, "MA", "!freq ReS11 ImS11 ReS21 ImS21 ReS12 ImS12 ReS22 ImS22", "line 2"),
        (0.3 + 0.2j, "DB", "", "reflect and pass"),
        (
            0.3 + 140j,
            "RI",
            "!freq magS11 angS11 magS21 angS21 magS12 angS12 magS22 angS22",
            "line 2",
        ),
    ],
)
def test_numbers_that_belie_the_option_line(pair, form, comment, words):
    write("a.s2p", *two_port(pair, options=f"Hz S {form} R 50", comment=comment))
    assert asks("a.s2p", "line 1", f"option line says {form}", words)


def test_packed_values_gaps_and_units_in_hdf5():
    stored = np.round((PHASES_DEG - 100) / 0.02).astype("i2")
    stored[1, 2], stored[3, 0] = -32768, 30001
    with h5py.File("a.nc", "w") as file:
        file["phase"], file["bias"] = stored, np.arange(8, dtype="u1")
        file["phase"].attrs.update(
            scale_factor=[0.02], add_offset=100, _FillValue=-32768, valid_max=30000
        )
        file["phase"].attrs["units"] = np.bytes_("degrees")
        file["bias"].attrs.update(scale_factor=250, units="mV")
    options = {"variable": "phase", "axes": "element,setting", "settings": "bias"}
    wanted = phasors(PHASES_DEG)
    wanted[1, 2] = wanted[3, 0] = np.nan
    found = measured("a.nc", **options)
    assert values_in(found) == pytest.approx(wanted, abs=3e-4, nan_ok=True)
    assert found.averages.settings == pytest.approx(0.25 * np.arange(8))
    assert asks("a.nc", "--unit says rad", units=("rad",), **options)
    with h5py.File("a.nc", "r+") as file:
        file["phase"].attrs["units"] = "dB"
    assert asks("a.nc", "'db'", units=("deg",), **options)


SHIFT_DEG = np.array([12.0, -15.0, 9.0, -6.0])


def test_subfolders_that_disagree_are_no_repeats(cli):
    for name, sign in (("cold", -1), ("hot", 1)):
        for n, value in enumerate(VALUES * phasors(sign * SHIFT_DEG)):
            write(f"d/{name}/ch{n}.s2p", *two_port(value))
            write(f"e/ch{n}_{name}.s2p", *two_port(value))
    assert asks("d", '--pattern "cold/ch{element}.s2p"', "--as-repeats", pattern="ch{element}.s2p")
    assert asks("e", '--pattern "ch{element}_cold.s2p"', pattern="ch{element}_*.s2p")
    assert read("d", pattern="hot/ch{element}.s2p") == pytest.approx(VALUES * phasors(SHIFT_DEG))
    kept = cli(f"import d -o r.h5 {ARRAY} --pattern ch{{element}}.s2p --as-repeats --json").json
    scatter_deg = np.sqrt(2 * np.average(SHIFT_DEG**2, weights=SIZE**2))
    assert (kept["repeats"], kept["scatter_deg"]) == (2, pytest.approx(scatter_deg, rel=0.01))


@pytest.mark.parametrize("repeats", [1, 3])
def test_a_thermometer_whose_readings_vary(cli, repeats):
    rng = np.random.default_rng(repeats)
    rows = [
        row(
            n,
            round(rng.normal(set_point, 0.2), 1),
            DEG[n] + sign * SHIFT_DEG[n] + rng.normal(0, 0.1),
        )
        for set_point, sign in ((-20, -1), (25, 0), (85, 1))
        for _ in range(repeats)
        for n in range(4)
    ]
    write("t.csv", "element,Temperature (°C),phase_deg", *rows)
    assert asks("t.csv", "Temperature (°C)", '--select "Temperature (°C)=-', "--as-repeats")
    for wanted, sign in (("-20", -1), ("25", 0), ("80..90", 1)):
        found = measured("t.csv", select={"temperature": wanted})
        assert len(found.samples.values) == 4 * repeats
        assert values_in(found) == pytest.approx(phasors(DEG + sign * SHIFT_DEG), abs=0.01)
    assert cli(f"import t.csv -o r.h5 {ARRAY} --select temperature=50").refused("no row has")
    assert cli(f"import t.csv -o r.h5 {ARRAY} --select humidity=50").refused("no column")
    assert measured("t.csv", columns={"repeat": "2"}).samples.repeat.max() == 2


def test_a_steady_ramp_is_no_repeat_either():
    rng = np.random.default_rng(1)
    rows = [
        row(n, t, DEG[n] + SHIFT_DEG[n] * t / 50 + rng.normal(0, 0.5))
        for n in range(4)
        for t in rng.uniform(-50, 50, 20).round(2)
    ]
    write("t.csv", "element,chamber,phase_deg", *rows)
    assert asks("t.csv", "'chamber'", "LOW..HIGH")


@pytest.mark.parametrize("seed", range(10))
def test_true_repeats_raise_no_question(seed):
    rng = np.random.default_rng(seed)
    rows = []
    for run, name in enumerate(("mon", "tue", "wed")):
        for n, value in enumerate(VALUES * phasors(rng.normal(0, 2, 4) + 10 * run)):
            write(f"d/{name}/{n}.s2p", *two_port(value))
            rows.append(row(n, rng.normal(23, 0.3), 60 * run + n, value.real, value.imag))
    write("t.csv", "element,temperature,elapsed_s,re,im", *rows)
    for found in (read("d", pattern="{element}.s2p"), read("t.csv")):
        assert found / found[0] == pytest.approx(VALUES / VALUES[0], rel=0.12)


@pytest.mark.parametrize("turns_deg", [(0, 35, -35), (0, 140, -100)])
def test_rounds_that_differ_by_a_common_phase(turns_deg):
    rounds = [VALUES * phasors(turn) * (1 + r / 10) for r, turn in enumerate(turns_deg)]
    cells = [(n, r, v.real, v.imag) for r, each in enumerate(rounds) for n, v in enumerate(each)]
    write("numbered.csv", "element,repeat,re,im", *(row(*cell) for cell in cells))
    write("passes.csv", "element,re,im", *(row(n, re, im) for n, _, re, im in cells))
    for n, r, re, im in cells:
        write(f"d/run{r}/{n}.s2p", *two_port(re + 1j * im))
    for source in ("numbered.csv", "passes.csv", "d"):
        found = measured(source, pattern="{element}.s2p")
        assert values_in(found) == pytest.approx(VALUES)
        assert found.averages.responses.errors.tangential == pytest.approx(0)
        assert "common gain and phase" in "".join(found.notes)


def test_states_or_elements_behind_a_star_are_no_rounds():
    for n, k in np.ndindex(4, 4):
        write(f"d/ch{n}_ps{k}.s2p", *two_port(VALUES[n] * 1j**k))
    assert asks("d", "file name", pattern="ch{element}_*.s2p")
    assert asks("d", "file name", pattern="*_ps{setting}.s2p")


def test_a_surface_between_its_background_and_a_plate(cli):
    rng = np.random.default_rng(0)
    background, path = rng.normal(size=(2, 3)) + 1j * rng.normal(size=(2, 3))

    def save(name, reflection, frequencies=FREQUENCIES_HZ):
        seen = background + 0.05 * path * reflection
        rows = [f"{f} {v.real} {v.imag}" for f, v in zip(frequencies, seen, strict=True)]
        write(f"d/{name}.s1p", "# Hz S RI R 50", *rows)

    for name, reflection in (*enumerate(VALUES), ("90", 0.01), ("91", -0.01), ("Plate", -1)):
        save(name, reflection)
    options = {"pattern": "{setting}.s1p", "parameter": "S11", "background": "9?.s1p"}
    assert read("d", reference="plate.s1p", **options) == pytest.approx(VALUES)
    assert read("d", **options) == pytest.approx(0.05 * path[1] * VALUES)
    command = f"import d -o r.h5 {ARRAY} --pattern {{setting}}.s1p --parameter S11"
    assert "metal plate" in cli(f"{command} --background 9?.s1p --reference plate.s1p").out
    assert asks("d", "no file fits --reference", reference="mirror*", **options)
    assert asks("d", "fits both", reference="90.s1p", **options)
    save("92", 3)
    assert asks("d", "--background", "differ too much", **options)
    save("92", 0, (299.5e9, 300e9, 301e9))
    assert asks("d", "92.s1p", "outside", **options)
