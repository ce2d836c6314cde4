"""The layouts in which instruments, solvers and scripts save the same four values."""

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
from scipy.io import savemat

pytestmark = pytest.mark.usefixtures("cli")

STATES = VALUES[:, None] * np.exp(0.7j * np.arange(3) ** 2)


def sweep(*cells, mark=","):
    return [mark.join(map(str, (f, *cells))) for f in FREQUENCIES_HZ]


def fieldfox(trace, unit, value):
    comments = [f"! DATA Freq,{trace}", "! FREQ UNIT Hz", f"! DATA UNIT {unit}"]
    return ["! FILETYPE CSV", *comments, "BEGIN", *sweep(value), "END"]


def citi(n):
    head = ["CITIFILE A.01.01", "#NA VERSION 1", "NAME CH1_DATA", "VAR Freq MAG 3"]
    head += ["DATA S[1,1] RI", "DATA S[2,1] DBANGLE", "SEG_LIST_BEGIN", "SEG 299e9 301e9 3"]
    blocks = ["BEGIN", *["0.1,0"] * 3, "END", "BEGIN", *[row(DB[n], DEG[n])] * 3, "END"]
    return [*head, "SEG_LIST_END", *blocks]


def version_2(n):
    head = ["[Version] 2.0", "# Hz S RI R 50", "[Number of Ports] 2", "[Two-Port Data Order] 21_12"]
    information = ["[Begin Information]", "# 7 by Zoë", "[Lot] 12, 13", "[End Information]"]
    data = ["[Network Data]", *two_port(VALUES[n])[2:], "[End]"]
    return [*head, "[Number of Frequencies] 3", *information, *data]


LAYOUTS = {
    "fieldfox.csv": lambda n: [
        *fieldfox("S11", "dB", -20),
        *fieldfox("S21", "dB", DB[n]),
        *fieldfox("S21", "Degrees", DEG[n] - 720),
    ],
    "zva-ri.dat": lambda n: [
        "% Version 1.00",
        "freq;reTrc1_S21;imTrc1_S21;",
        *sweep(VALUES[n].real, VALUES[n].imag, "", mark=";"),
    ],
    "zva-db.csv": lambda n: ["freq;dbTrc1_S21;angTrc1_S21", *sweep(DB[n], DEG[n], mark=";")],
    "zva-lin.csv": lambda n: ["freq;magTrc1_S21;angTrc1_S21", *sweep(SIZE[n], DEG[n], mark=";")],
    "cells.csv": lambda n: ["Frequency (Hz),S21", *sweep(str(VALUES[n]).replace("j", "i"))],
    "remark.csv": lambda n: ["Channel,freq_hz,S21_db,S21_deg", row(1, 3e11, DB[n], DEG[n])],
    "a.cti": citi,
    "a.s2p": version_2,
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_one_file_for_each_element(name):
    for n in range(4):
        write(f"d/{n}_{name}", *LAYOUTS[name](n))
    assert read("d", pattern=f"{{element}}_{name}") == pytest.approx(VALUES)
    if name != "remark.csv":
        assert read(f"d/2_{name}") == pytest.approx(VALUES[2])
        assert "name its folder" in said(f"d/2_{name}")


def test_the_points_of_a_cw_sweep_are_repeats(cli):
    def save(comment, axis):
        for n in range(4):
            points = [row(t, DB[n], DEG[n] + turn) for t, turn in enumerate((-2, 0, 2))]
            write(
                f"d/{n}.csv", comment, "BEGIN CH1_DATA", f"{axis},S21(DB),S21(DEG)", *points, "END"
            )

    save("!CW Freq: 300000000000 Hz", "Time(s)")
    assert read("d", pattern="{element}.csv") == pytest.approx(VALUES)
    assert cli(f"import d -o r.h5 {ARRAY} --pattern {{element}}.csv --json").json["repeats"] == 3
    save("!CW Freq: 290 GHz", "Time(s)")
    assert asks("d", "outside", "290 GHz", pattern="{element}.csv")
    save("!CW Freq: 300 GHz", "Power(dBm)")
    assert asks("d", "Power(dBm)", "--select", pattern="{element}.csv")
    found = read("d", pattern="{element}.csv", select={"power": "2"})
    assert found == pytest.approx(VALUES * np.exp(1j * np.radians(2)))
    save("!Transform: on", "Time(s)")
    assert asks("d", "Time(s)", "--as-repeats", pattern="{element}.csv")


def test_an_ena_does_not_say_what_its_columns_are():
    for n, value in enumerate(VALUES):
        head = ['"# Channel 1"', '"# Trace 1"', "Frequency, Formatted Data, Formatted Data"]
        write(f"d/{n}.csv", *head, *sweep(value.real, value.imag))
        write(f"e/{n}_db.csv", *head, *sweep(DB[n], 0))
        write(f"e/{n}_phase.csv", *head, *sweep(DEG[n], 0))
    assert asks("d", "line 3", "--column re=2 --column im=3", pattern="{element}.csv")
    assert asks("d", "2 or 3", pattern="{element}.csv", columns={"re": "Formatted Data"})
    assert read("d", pattern="{element}.csv", columns={"re": "2", "im": "3"}) == pytest.approx(
        VALUES
    )
    assert read("e", pattern="{element}_*.csv") == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("names", "headers", "pattern"),
    [
        (("ch{}_mag", "ch{}_phase"), ("f_hz,S21 (dB)", "f_hz,S21 (deg)"), "ch{element}_*"),
        (("ch{}_a", "ch{}_b"), ("f_hz,gain_db", "f_hz,phase_deg"), "ch{element}_*"),
        (("mag/ch{}", "phase/ch{}"), ("Frequency,S21", "Frequency,S21"), "ch{element}"),
        (("ch{}_mag", "ch{}_phase"), ("", ""), "ch{element}_*"),
    ],
)
def test_halves_that_were_saved_apart(names, headers, pattern):
    for n in range(4):
        for name, header, value in zip(names, headers, (DB[n], DEG[n]), strict=True):
            write(f"d/{name.format(n)}.csv", header, *sweep(value))
    assert read("d", pattern=f"{pattern}.csv") == pytest.approx(VALUES)
    write(f"d/{names[1].format(3)}.csv", headers[1], *sweep(DEG[3])[1:])
    assert asks("d", "rows differ", pattern=f"{pattern}.csv")


def test_a_table_for_each_element():
    for n, states in enumerate(STATES):
        write(
            f"d/ch{n}.csv",
            "voltage,re,im",
            *(row(k / 2, v.real, v.imag) for k, v in enumerate(states)),
        )
    found = measured("d", pattern="ch{element}.csv")
    assert values_in(found) == pytest.approx(STATES)
    assert list(found.averages.settings) == [0, 0.5, 1]
    write("d/ch3.csv", "re,im", "1,0")
    assert asks("d", "ch3.csv", "does not give the setting", pattern="ch{element}.csv")


@pytest.mark.parametrize(
    "names",
    [
        ("re0{0}", "im0{0}"),
        ("Ch {1} Real", "Ch {1} Imag"),
        ("I{1}", "Q{1}"),
        ("el{0}_S21_re", "el{0}_S21_im"),
    ],
)
def test_a_wide_table_with_a_row_for_each_state(names):
    header = [name.format(n, n + 1) for n in range(4) for name in names]
    rows = [np.c_[column.real, column.imag].ravel() for column in STATES.T]
    write("t.csv", row("state", *header), *(row(k, *cells) for k, cells in enumerate(rows)))
    assert read("t.csv") == pytest.approx(STATES)
    write("t.csv", row(*header), *(row(*cells) for cells in rows))
    assert asks("t.csv", "--settings")
    assert read("t.csv", settings="0..2") == pytest.approx(STATES)


def test_other_wide_tables():
    degrees, phasors = np.angle(STATES, deg=True), STATES / np.abs(STATES)
    by_state = [row(k, *cells) for k, cells in enumerate(degrees.T)]
    by_element = [row(n, *cells) for n, cells in enumerate(degrees)]
    write("t.csv", "code,ch1_phase,ch2_phase,ch3_phase,ch4_phase", *by_state)
    assert read("t.csv") == pytest.approx(phasors)
    assert read("t.csv", parameter="ch2") == pytest.approx(phasors[1])
    write("t.csv", "code,phase11,phase12,phase21,phase22", *by_state)
    assert read("t.csv", shape=(2, 2)) == pytest.approx(phasors)
    write("t.csv", "element,-1.5V,0V,500mV", *by_element)
    assert asks("t.csv", "does not say")
    found = measured("t.csv", units=("deg",))
    assert values_in(found) == pytest.approx(phasors)
    assert list(found.averages.settings) == [-1.5, 0, 0.5]
    write("t.csv", "element,phase1,phase2,phase3", *by_element)
    assert asks("t.csv", "--axes element,setting")
    assert read("t.csv", axes="element,setting") == pytest.approx(phasors)


@pytest.mark.parametrize("title", ["", "Phase of channel 1", "Volts,Winkelfehlerfrei,Pegel"])
def test_places_stand_for_names(title):
    write("t.csv", title, *(row(k, DEG[k], DB[k]) for k in range(4)))
    places = {"setting": "1", "phase": "2"}
    assert read("t.csv", columns=places) == pytest.approx(VALUES / SIZE)
    assert "columns not used" in said("t.csv", columns=places)
    assert read("t.csv", columns=places | {"gain": "3"}) == pytest.approx(VALUES)
    assert asks("t.csv", "count from 1", columns={"setting": "0", "phase": "1"})
    assert asks("t.csv", "two meanings", columns={"setting": "1", "phase": "1"})


def test_a_bare_array_in_text():
    np.savetxt("column.txt", VALUES)
    np.savetxt("matrix.txt", STATES)
    np.savetxt("degrees.csv", DEG[None], delimiter=";")
    write(
        "matlab.txt",
        *(f"  {v.real:.9f} {'+-'[int(v.imag < 0)]} {abs(v.imag):.9f}i" for v in VALUES),
    )
    assert asks("column.txt", "--axes")
    for name in ("column.txt", "matlab.txt"):
        assert read(name, axes="element") == pytest.approx(VALUES)
    assert read("matrix.txt", axes="element,setting", settings="0..2") == pytest.approx(STATES)
    assert read("degrees.csv", axes="element", units=("deg",)) == pytest.approx(VALUES / SIZE)
    write("column.txt", "0.5+0.1j", "0.5+0.1k", "1j", "1")
    assert asks("column.txt", "line 2", "0.5+0.1k", axes="element")


@pytest.mark.parametrize(
    "members",
    [
        {"I": VALUES.real, "Q": VALUES.imag},
        {"Q": VALUES.imag, "I": VALUES.real},
        {"i": VALUES.imag, "r": VALUES.real},
        {"Imag": VALUES.imag, "Real": VALUES.real},
        {"phase_deg": DEG, "gain_db": DB},
    ],
    ids=lambda members: "-".join(members),
)
def test_a_pair_of_members_or_of_variables(members):
    with h5py.File("a.h5", "w") as file:
        file["h"] = np.rec.fromarrays(list(members.values()), names=list(members))
    assert read("a.h5", axes="element") == pytest.approx(VALUES)
    if "r" not in members:
        savemat("a.mat", members | {"element": np.arange(4)})
        assert read("a.mat", axes="element") == pytest.approx(VALUES)


def test_variables_that_leave_a_doubt():
    np.savez("a.npz", mag=SIZE, phase=DEG, raw=VALUES)
    options = {"axes": "element", "units": ("deg",)}
    assert asks("a.npz", "--variable", "raw (4,)", **options)
    assert read("a.npz", variable="mag,phase", **options) == pytest.approx(VALUES)
    assert "arrays not used: mag, raw" in said("a.npz", variable="phase", **options)
    np.savez("b.npz", a=SIZE, b=DEG)
    stated = {"magnitude": "a", "phase": "b"}
    assert read("b.npz", columns=stated, **options) == pytest.approx(VALUES)
    with h5py.File("c.h5", "w") as file:
        file["h"] = np.rec.fromarrays([SIZE, DEG], names="a,b")
    assert asks("c.h5", "members a, b", **options)


def mdif(name="state"):
    lines = ["! two variables"]
    for n, k in np.ndindex(STATES.shape):
        lines += [f"VAR channel(int) = {n}", f"VAR {name}(real) = {k}", 'VAR lot(string) = "A 7"']
        lines += ["BEGIN SWEEP", "% freq(real) S[1,1](complex)", "% S[2,1](complex)"]
        lines += sweep(0.1, 0, f"\n{STATES[n, k].real}", STATES[n, k].imag, mark=" ")
        lines.append("END")
    return lines


def test_mdif():
    write("a.mdf", *mdif())
    assert read("a.mdf") == pytest.approx(STATES)
    write("a.mdf", *mdif("Cm"))
    assert asks("a.mdf", "'Cm'", "--column")
    assert read("a.mdf", columns={"setting": "Cm"}) == pytest.approx(STATES)
    assert read("a.mdf", select={"cm": "2"}) == pytest.approx(STATES[:, 2])
    lines = []
    for n in range(4):
        lines += [f"VAR element = {n}", "BEGIN ACDATA", "# GHz S DB R 50"]
        lines += ["% F n11x n11y n12x n12y n21x n21y", f"300 -9 0 -60 0 {DB[n]} {DEG[n]}", "END"]
        lines += ["BEGIN NDATA", "% F nfmin rn", "300 8 0.4", "END"]
    write("b.mdf", *lines)
    assert read("b.mdf") == pytest.approx(VALUES)


def test_the_last_variable_of_a_citifile_changes_fastest():
    lines = ["CITIFILE A.01.00", "NAME A", "VAR element MAG 4", "VAR state MAG 3", "VAR FREQ MAG 1"]
    lines.append("DATA S[2,1] RI")
    for values in (range(4), range(3), [3e11]):
        lines += ["VAR_LIST_BEGIN", *map(str, values), "VAR_LIST_END"]
    write("a.cti", *lines, "BEGIN", *(row(v.real, v.imag) for v in STATES.ravel()), "END")
    assert read("a.cti") == pytest.approx(STATES)


@pytest.mark.parametrize(
    ("lines", "old", "new", "words"),
    [
        (citi(0), "0.1,0\nEND", "END", ("promises 3 points",)),
        (citi(0), "0.1,0\nEND", "0.1\nEND", ("line 13", "1 numbers")),
        (citi(0), "SEG_LIST_END", "", ("line 7", "segment")),
        (citi(0), "301e9 3", "301e9 999999999", ("limit",)),
        (citi(0), "MAG 3", "MAG 999999999999", ("line 4", "limit")),
        (citi(0), "DBANGLE", "MAGANGLE", ("negative",)),
        (citi(0), "NAME", "DATA S RI\n" * 20_001 + "NAME", ("limit",)),
        (mdif(), " 0.1 0 ", " 0.1 ", ("line 8", "5 numbers")),
        (mdif(), " 0.1 0 ", " 0.1 0 0 ", ("line 8", "5 numbers")),
        (mdif()[:-1], "", "", ("no END",)),
        (mdif()[:14], "% S[2,1](complex)", "%" + " a(complex)" * 20_000, ("limit",)),
        (["Freq,S21(DB),S21(DEG)", *["BEGIN"] * 300], "", "", ("limit",)),
    ],
    ids=range(12),
)
def test_damage_and_limits_in_keyword_files(lines, old, new, words):
    write("a.txt", "\n".join(lines).replace(old, new, 1))
    assert asks("a.txt", "a.txt", *words)
