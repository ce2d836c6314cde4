"""One 1x2 array with 1-bit shifters, saved in many ways."""

import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import thzcal
from helpers import responses_in, result_in, rows_in
from run_editing import edited_run

DB = np.array([[-31.0, -30.25], [-29.5, -32.0]])
DEG = np.array([[23.5, -160.0], [71.0, -104.5]])
VALUES = 10 ** (DB / 20) * np.exp(1j * np.radians(DEG))
CELLS = list(np.ndindex(2, 2))
ARRAY = "--array 1x2 --frequency 300GHz --bits 1"


def table(header, row):
    return "\n".join([header, *(row(n, s) for n, s in CELLS)]) + "\n"


CLEAN = table(
    "element,setting,frequency_hz,magnitude_db,phase_deg",
    lambda n, s: f"{n},{s},3e11,{DB[n, s]},{DEG[n, s]}",
)


def write(name, text, encoding="utf-8"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))


@pytest.fixture
def read(cli):
    """Imports and replays; gives what import said, once the values have come out right."""

    def run(source, options="", wanted=VALUES):
        ended = cli(f"import {source} -o r.h5 --overwrite {ARRAY} {options}")
        assert ended.status == 0, ended.err
        thzcal.replay("r.h5", "o")
        assert np.array(list(responses_in("o").values())) == pytest.approx(wanted.ravel(), rel=1e-5)
        return ended.out

    return run


@pytest.fixture
def refusal(cli):
    def run(source, *words, options=""):
        assert cli(f"import {source} -o r.h5 {ARRAY} {options}").refused(*words)
        return not Path("r.h5").exists()

    return run


def test_a_clean_table(read):
    write("t.csv", CLEAN)
    said = read("t.csv")
    assert all(words in said for words in ("counted from 0", "2 1-bit codes", "300 GHz"))


def test_a_german_spreadsheet(read):
    rows = table(
        "Element;State;Frequency (GHz);Magnitude (dB);Phase (°)",
        lambda n, s: f"{n + 1};{s};300,0;{DB[n, s]};{DEG[n, s] % 360}".replace(".", ","),
    )
    write("t.csv", f"Messung Müller, 3.5.;;;;\r\n;;;;\r\n{rows};;;;\r\n", "cp1252")
    assert "counted from 1" in read("t.csv")


@pytest.mark.parametrize("form", ["pna", "rs", "rs-semicolon"])
def test_instrument_exports_with_the_trace_found_by_name(read, refusal, form):
    for n, s in CELLS:
        value = VALUES[n, s]
        if form == "pna":
            lines = [
                "!CSV A.01.01",
                "!Source: Standard",
                "",
                "BEGIN CH1_DATA",
                "Freq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)",
            ]
            lines[3:3] = ["BEGIN CH0_DATA", "Freq(Hz),S12(DB),S12(DEG)", "3e11,-1,0", "END"]
            lines += [f"{f}e9,-9,10,{DB[n, s]},{DEG[n, s] + 300 - f}" for f in (299, 300, 301)] + [
                "END"
            ]
        else:
            lines = [
                "# Version 1.00",
                "#",
                "freq[Hz],re:Trc1_S11,im:Trc1_S11,re:Trc2_S21,im:Trc2_S21,",
            ]
            lines += [
                f"{f}.0E+009,0.1,0.2,{value.real:.9E},{value.imag:.9E}," for f in (299, 300, 301)
            ]
        text = "\r\n".join(lines)
        write(
            f"d/el{n + 1}_code{s}.csv",
            text.replace(",", ";").replace(".", ",") if form == "rs-semicolon" else text,
        )
    write("d/notes.txt", "not a sweep")
    assert refusal(
        "d",
        "S22",
        "S11",
        "--parameter",
        options="--pattern el{element}_code{setting}.csv --parameter S22",
    )
    assert refusal("d", "--pattern", "el1_code0.csv")
    assert "skipped 1 file" in read("d", "--pattern el{element}_code{setting}.csv")


def test_degrees_or_radians(read, refusal):
    write("t.csv", table("element,setting,phase", lambda n, s: f"{n},{s},{np.radians(DEG[n, s])}"))
    assert refusal("t.csv", "t.csv, line 1", "degrees or radians", "--unit")
    read("t.csv", "--unit rad", VALUES / np.abs(VALUES))


def test_conflicting_rows(refusal):
    write("t.csv", CLEAN.replace("1,1,3e11", "1,0,3e11"))
    assert refusal("t.csv", "line 4", "line 5", "element 1, setting 0", "176 deg")


def test_rows_that_another_column_tells_apart_are_not_repeats(read, refusal):
    write("t.csv", CLEAN.replace("element", "Path").replace("setting", "PS State"))
    assert refusal("t.csv", "'Path'", "--column")
    read("t.csv", "--column element=Path")


def test_repeated_rows_give_the_noise(cli):
    rng = np.random.default_rng(0)
    lines = [
        f"{n},{s},{90 * s + 10 * n + rng.normal(0, 2)}"
        for _ in range(9)
        for n in range(8)
        for s in range(4)
    ]
    write("t.csv", "\n".join(["element,setting,phase_deg", *lines]))
    said = cli("import t.csv -o r.h5 --array 1x8 --frequency 1GHz --bits 2 --json").json
    assert (said["repeats"], said["scatter_deg"]) == (9, pytest.approx(2, rel=0.1))
    low, high = thzcal.replay("r.h5")["errors"]["sigma_interval_rad"]
    assert low < np.radians(np.std(np.repeat(10 * np.arange(8), 4), ddof=1)) < high < low + 0.015


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("71.0", "7l.0"), ("line 4", "7l.0")),
        (CLEAN.replace("1,1,3e11", "1,2,3e11"), ("line 5", "never renumbered")),
        (CLEAN.replace("1,1,3e11", "7,1,3e11"), ("line 5", "array of 2")),
        (CLEAN.replace("1,1,3e11", ",1,3e11"), ("line 5", "whole number")),
        (CLEAN.replace("-32.0", "-32,0"), ("line 5", "6 cells")),
        (CLEAN.replace(",-104.5", ""), ("line 5", "ends before")),
        (CLEAN.replace("3e11", "2e11"), ("outside", "200 GHz")),
        (CLEAN.replace("phase_deg", "magnitude_db"), ("line 1", "--column")),
        (CLEAN.replace("_db", "").replace(",-3", ",3").replace(",-2", ",2"), ("dB or linear",)),
        (
            CLEAN.replace(",", "\t").replace("3e11", "300,000").replace("_hz", "_ghz"),
            ("line 2", "--decimal"),
        ),
        (CLEAN.splitlines()[0], ("no rows",)),
        (CLEAN.replace("_deg", "_rad"), ("looks like degrees",)),
        ("a,b\n1,2\n", ("header",)),
        ("", ("empty",)),
    ],
)
def test_a_table_that_cannot_be_trusted(refusal, text, words):
    write("t.csv", text)
    assert refusal("t.csv", "t.csv", *words)


def test_options_settle_what_a_table_leaves_open(cli):
    write(
        "t.csv",
        table(
            "Strahler\tDAC word\tf\tA\tphi",
            lambda n, s: f"{n + 5}\t{s}\t300,000\t{DB[n, s]}\t{DEG[n, s]}",
        ),
    )
    thzcal.import_run(
        "t.csv",
        "r.h5",
        array="1x2",
        frequency="300GHz",
        bits=1,
        decimal="comma",
        first_element=5,
        unit=["dB", "GHz"],
        columns={"element": "Strahler", "setting": "DAC word", "magnitude": "A"},
    )
    thzcal.replay("r.h5", "o")
    assert list(responses_in("o").values()) == pytest.approx(VALUES.ravel())


def test_a_workbook(read, refusal):
    book = openpyxl.Workbook()
    book.active.append(["Cover sheet"])
    for name in ("cold", "warm"):
        sheet = book.create_sheet(name)
        for row in (
            ["Run 7"],
            [],
            [None, "Channel", "Code", "Gain", "Phase"],
            [None, None, None, "dB", "deg"],
        ):
            sheet.append(row)
        for n, s in CELLS:
            sheet.append(
                [
                    None,
                    f"TX{n + 1}",
                    s,
                    str(DB[n, s]).replace(".", ","),
                    DEG[n, s] + (name == "cold"),
                ]
            )
    book.save("t.xlsx")
    assert refusal("t.xlsx", "cold", "--sheet")
    read("t.xlsx", "--sheet warm")


def touchstone(value, frequencies_ghz=(299, 300, 301), form="RI", ports=2, version=1):
    lines = ["! a comment", f"# GHz S {form} R 50"]
    if version == 2:
        order = ["[Two-Port Data Order] 12_21"] * (ports == 2)
        lines = [
            "[Version] 2.0",
            lines[1],
            f"[Number of Ports] {ports}",
            *order,
            f"[Number of Frequencies] {len(frequencies_ghz)}",
            "[Network Data]",
        ]
    for f in frequencies_ghz:
        matrix = np.full((ports, ports), 0.3 + 0.1j)
        matrix[1, 0] = value * np.exp(-0.9j * (f - 300))
        flat = (matrix.T if (ports, version) == (2, 1) else matrix).ravel()
        first = {"RI": flat.real, "MA": np.abs(flat), "DB": 20 * np.log10(np.abs(flat) + 1e-30)}[
            form
        ]
        pairs = np.c_[first, flat.imag if form == "RI" else np.angle(flat, deg=True)]
        lines.append(
            f"{f} "
            + "\n".join(
                " ".join(map(str, row)) for row in pairs.reshape(1 if ports == 2 else ports, -1)
            )
        )
    return "\n".join(lines + ["[End]"] * (version == 2))


@pytest.mark.parametrize(
    ("form", "ports", "version"), [("RI", 2, 1), ("DB", 2, 2), ("MA", 4, 1), ("RI", 3, 2)]
)
def test_touchstone_folders_and_archives(read, form, ports, version):
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for n, s in CELLS:
            name = f"run 1/E{n:02d}/c{s}.S{ports}P"
            write(f"d/{name}", touchstone(VALUES[n, s], form=form, ports=ports, version=version))
            archive.write(f"d/{name}", f"../{name}")
            archive.writestr(f"__MACOSX/E{n}/._c{s}.s{ports}p", "junk")
    for source in ("d", "a.zip"):
        assert "3 points" in read(source, f"--pattern e{{element}}/c{{setting}}.s{ports}p")


def test_differing_grids_are_interpolated(read):
    for n, s in CELLS:
        write(
            f"d/{n}_{s}.s2p",
            touchstone(VALUES[n, s], np.linspace(298 + 0.3 * n, 302 - 0.1 * s, 6 + s)),
        )
    assert "other frequency grids" in read("d", "--pattern {element}_{setting}.s2p")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[:-25], ("1_1.s2p",)),
        (lambda text: text.replace("300 ", "300 x "), ("line 4", "'x'")),
        (lambda text: text.replace("# GHz S RI R 50", ""), ("option line",)),
        (lambda text: text.replace("299 ", "302 "), ("1_1.s2p",)),
        (lambda text: touchstone(0), ("zero throughout",)),
        (lambda text: touchstone(1, (100, 101)), ("1_1.s2p", "outside")),
        (lambda text: touchstone(1, version=2).replace("cies] 3", "cies] 4"), ("promises 4",)),
        (lambda text: pickle.dumps(print, 0).decode(), ("1_1.s2p",)),
    ],
)
def test_a_sweep_that_cannot_be_trusted(refusal, spoil, words):
    for n, s in CELLS:
        write(f"d/{n}_{s}.s2p", touchstone(VALUES[n, s]))
    write("d/1_1.s2p", spoil(touchstone(VALUES[1, 1])))
    assert refusal("d", *words, options="--pattern {element}_{setting}.s2p")


def test_one_shifter_with_decimal_and_negative_settings(cli):
    volts = [-2.5, -1, 0, 0.75, 2, 10]
    for v, degrees in zip(volts, (0, 60, 130, 200, 250, 300), strict=True):
        write(f"d/V{v}.s2p", touchstone(np.exp(1j * np.radians(degrees))))
    assert (
        "stands for every element"
        in cli("import d -o r.h5 --array 4x4 --frequency 300GHz --pattern V{setting}.s2p").out
    )
    assert "stands for every element" in cli("replay r.h5 --out o").out
    assert sorted({setting for _, setting in responses_in("o")}) == volts
    assert all(-2.5 <= float(row["setting"]) <= 10 for row in rows_in("o/table.csv"))


def test_one_state_for_each_element(cli):
    errors = np.radians([10, -20, 40, -30])
    for n, error in enumerate(errors):
        write(f"d/el{n + 1}.s2p", touchstone(np.exp(1j * (error + 3))))
    assert (
        cli("import d -o r.h5 --array 1x4 --frequency 300GHz --pattern el{element}.s2p").status == 0
    )
    assert cli("replay r.h5 --out o --beam 0,0").status == 1
    errors -= np.angle(np.exp(1j * errors).sum())
    assert result_in("o")["errors"]["sigma_rad"] == pytest.approx(np.sqrt((errors**2).sum() / 3))
    assert result_in("o")["before"]["loss_pct"] == pytest.approx(
        100 - 100 * abs(np.exp(1j * errors).mean()) ** 2
    )
    assert [float(row["offset_deg"]) for row in rows_in("o/table.csv")] == pytest.approx(
        -np.degrees(errors), abs=1e-3
    )
    assert {setting for _, setting in responses_in("o")} == {0}


def test_what_is_missing_is_reported_and_never_chosen(cli):
    gaps = {(2, 0): "", (3, 4): "9.91E37", (5, 1): None}
    lines = [
        f"{n},{s},{gaps.get((n, s), 45 * s + n)}"
        for n in range(12)
        for s in range(7)
        if n != 8 and gaps.get((n, s), 1) is not None
    ]
    write("t.csv", "\n".join(["element,setting,phase_deg", *lines]))
    said = cli("import t.csv -o r.h5 --array 3x4 --frequency 1GHz --bits 3").out
    assert all(
        words in said
        for words in ("2 blank", "3 responses are missing", "file): 8", "never chosen: 7")
    )
    cli("replay r.h5 --out o")
    measured = responses_in("o")
    assert len(measured) == 11 * 7 - 3
    for row in rows_in("o/table.csv") + rows_in("o/beams.csv"):
        assert (
            row["setting"] == ""
            if row["element"] == "8"
            else (int(row["element"]), float(row["setting"])) in measured
        )
    assert result_in("o")["flagged"] == [{"element": 8, "reason": "not measured"}]
    assert result_in("o")["after"]["loss_uncertainty_pct"] > 5
    assert cli("import t.csv -o s.h5 --array 8x8 --frequency 1GHz --bits 3").refused("has 64")


def matlab_73(name, array):
    with h5py.File(name, "w", userblock_size=512) as file:
        file["h"] = np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def test_arrays(read, refusal):
    cube = np.stack([VALUES * 1j, VALUES, -VALUES], 1)
    savemat("v5.mat", {"h": cube, "f": [299, 300, 301], "note": "text"})
    matlab_73("v73.mat", cube)
    np.save("a.npy", cube)
    np.savez_compressed("a.npz", h=cube, f=[299, 300, 301])
    with h5py.File("a.h5", "w") as file:
        file["lab/parts"], file["lab/degrees"] = np.stack([VALUES.real, VALUES.imag]), DEG.T
    axes = "--axes element,frequency,setting"
    assert refusal("v5.mat", "--variable", "h (2, 3, 2)")
    assert refusal("v5.mat", "--axes", options="--variable h")
    assert refusal("a.npy", "--frequencies", options=axes)
    assert refusal("a.h5", "--unit", options="--variable lab/degrees --axes setting,element")
    for source in ("v5.mat", "a.npz"):
        read(source, f"--variable h {axes} --frequencies f --unit GHz")
    for source in ("v73.mat", "a.npy"):
        read(source, f"{axes} --frequencies 299GHz..301GHz")
    savemat("struct.mat", {"cal": {"S21": VALUES.T, "who": "me"}})
    read("struct.mat", "--variable cal.S21 --axes setting,element")
    np.save("map.npy", VALUES[None])
    read("map.npy", "--axes row,column,setting")
    read("a.h5", "--variable /lab/parts --axes reim,element,setting")
    read(
        "a.h5",
        "--variable lab/degrees --axes setting,element --unit deg --settings 1,0",
        (VALUES / abs(VALUES))[:, ::-1],
    )


class Trap:
    def __reduce__(self):
        return Path("unpickled").touch, ()


def test_nothing_is_unpickled(refusal):
    np.save("a.npy", np.array([[Trap()] * 2] * 2))
    np.savez("a.npz", h=np.array([[Trap()] * 2] * 2))
    Path("d").mkdir()
    for name in ("a.pkl", "a.mat", "d/0.s2p"):
        Path(name).write_bytes(pickle.dumps(Trap()))
    for source in ("a.npy", "a.npz", "a.pkl", "a.mat", "d"):
        assert refusal(source, source, options="--axes element,setting --pattern {element}.s2p")
    assert not Path("unpickled").exists()


def test_hdf5_cannot_reach_other_files(refusal, cli):
    with h5py.File("secret.h5", "w") as file:
        file["h"] = VALUES
    Path("raw").write_bytes(VALUES.tobytes())
    with h5py.File("a.h5", "w") as file:
        file["linked"], file["soft"] = h5py.ExternalLink("secret.h5", "h"), h5py.SoftLink("/linked")
        file.create_dataset("stored", (2, 2), complex, external=[("raw", 0, 64)])
        layout = h5py.VirtualLayout((2, 2), complex)
        layout[:] = h5py.VirtualSource("secret.h5", "h", (2, 2))
        file.create_virtual_dataset("virtual", layout)
    for name in ("linked", "soft", "stored", "virtual"):
        assert refusal("a.h5", "another file", options=f"--variable {name} --axes element,setting")
    write("t.csv", CLEAN)
    cli(f"import t.csv -o r.h5 {ARRAY}")
    with edited_run("r.h5") as file:
        del file["imported/values"]
        file["imported/values"] = h5py.ExternalLink("secret.h5", "h")
    assert cli("replay r.h5 --out o").refused("another file")


def test_limits_refuse_before_memory_is_taken(refusal):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("h", (10**6, 10**6), complex, chunks=(10, 10))
    assert refusal("a.h5", "limit", options="--axes element,setting")
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"shape": (10**6, 10**6), "descr": "<c16", "fortran_order": False}
        )
    assert refusal("a.npy", "limit", options="--axes element,setting")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("0.s2p", "x")
        archive.filelist[0].file_size = 1 << 40
    assert refusal("a.zip", "limit", options="--pattern {element}.s2p")
    write("d/0.s99999p", "# GHz S RI R 50\n1 2 3")
    assert refusal("d", "limit", options="--pattern {element}.s99999p")
