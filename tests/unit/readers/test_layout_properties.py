"""Each layout gives its values back however it was saved, and a clear error however mangled."""

import tempfile
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from four_elements import measured, values_in
from hypothesis import given, settings
from hypothesis import strategies as st

import thzcal
from thzcal._readers.numerals import parse_complex

any_of = st.sampled_from
FREQUENCIES_HZ = (299e9, 300e9)


def citi(values, number, mark):
    lines = ["CITIFILE A.01.00", "NAME DATA", "VAR element MAG 2", "VAR state MAG 3"]
    lines += ["VAR freq MAG 2", "DATA S[2,1] MAGANGLE"]
    for axis in ("01", "012", map(number, FREQUENCIES_HZ)):
        lines += ["VAR_LIST_BEGIN", *axis, "VAR_LIST_END"]
    pairs = [f"{number(abs(v))}{mark}{number(np.angle(v, deg=True))}" for v in values.repeat(2)]
    return {"a.cti": [*lines, "BEGIN", *pairs, "END"]}, {}


def mdif(values, number, mark):
    lines = []
    for (n, k), v in np.ndenumerate(values):
        lines += [f"VAR port(int) = {n}", f"VAR state(real)={k}", "BEGIN SWEEP"]
        lines.append("% freq(real) S[2,1](complex)")
        lines += ["\t".join(map(number, (f, v.real, v.imag))) for f in FREQUENCIES_HZ]
        lines.append("END")
    return {"a.mdf": lines}, {}


def fieldfox(values, number, mark):
    files = {}
    for (n, k), v in np.ndenumerate(values):
        lines = files[f"{n}_{k}.csv"] = ["! FILETYPE CSV"]
        for unit, value in (("dB", 20 * np.log10(abs(v))), ("Degrees", np.angle(v, deg=True))):
            lines += [f"! DATA Freq{mark}S21", "! FREQ UNIT Hz", f"! DATA UNIT {unit}", "BEGIN"]
            lines += [*(number(f) + mark + number(value) for f in FREQUENCIES_HZ), "END"]
    return files, {"pattern": "{element}_{setting}.csv"}


def cw_sweep(values, number, mark):
    files = {}
    for (n, k), v in np.ndenumerate(values):
        head = [f"!CW Freq: {number(300e9)} Hz", "BEGIN CH1_DATA"]
        head.append(mark.join(["Time(s)", "S21(REAL)", "S21(IMAG)"]))
        rows = [mark.join(map(number, (t, v.real, v.imag))) for t in (0, 0.5)]
        files[f"{n}_{k}.csv"] = [*head, *rows, "END"]
    return files, {"pattern": "{element}_{setting}.csv"}


def halves(values, number, mark):
    files = {}
    for n, states in enumerate(values):
        for name, part in (("re", states.real), ("im", states.imag)):
            rows = [f"{k}{mark}{number(x)}" for k, x in enumerate(part)]
            files[f"ch{n}_{name}.csv"] = [f"state{mark}value", *rows]
    return files, {"pattern": "ch{element}_*.csv"}


def wide(values, number, mark):
    header = ["state", *(f"ch{n}_{part}" for n in (1, 2) for part in ("re", "im"))]
    rows = [
        [str(k), *(number(x) for v in column for x in (v.real, v.imag))]
        for k, column in enumerate(values.T)
    ]
    return {"a.csv": [mark.join(cells) for cells in (header, *rows)]}, {}


def no_header(values, number, mark):
    rows = [
        [number(v.imag), str(k), str(n), number(v.real)] for (n, k), v in np.ndenumerate(values)
    ]
    places = {"im": "1", "setting": "2", "element": "3", "re": "4"}
    return {"a.csv": [mark.join(cells) for cells in rows]}, {"columns": places}


def complex_cell(value, number):
    return f"{number(value.real)}{'-' if value.imag < 0 else '+'}{number(abs(value.imag))}i"


def complex_cells(values, number, mark):
    rows = [[str(n), str(k), complex_cell(v, number)] for (n, k), v in np.ndenumerate(values)]
    return {"a.csv": [mark.join(cells) for cells in (["element", "code", "S21"], *rows)]}, {}


def bare_array(values, number, mark):
    rows = [mark.join(complex_cell(v, number) for v in states) for states in values]
    return {"a.txt": rows}, {"axes": "element,setting", "settings": "0..2"}


def feed(values, number, mark):
    files = {}
    for k, (a, b) in enumerate(values.T):
        rows = [" ".join(map(number, (v.real, v.imag, 0, 0, 0, 0))) for v in (0.1 + 0j, a, b)]
        head = ["[Version] 2.0", "# Hz S RI R 50", "[Number of Ports] 3"]
        head += ["[Number of Frequencies] 1", "[Begin Information]", "a 1", "[End Information]"]
        files[f"{k}.ts"] = [
            *head,
            "[Network Data]",
            f"{number(3e11)} {rows[0]}",
            *rows[1:],
            "[End]",
        ]
    return files, {"pattern": "{setting}.ts", "parameter": "S{port},1"}


LAYOUTS = (citi, mdif, fieldfox, cw_sweep, halves, wide, no_header, complex_cells, bare_array, feed)


def made_up(seed):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.1, 1, (2, 3)) * np.exp(2j * np.pi * rng.random((2, 3)))


def read_back(files, hints):
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        source = Path(folder) if "pattern" in hints else Path(folder, *files)
        return values_in(measured(source, (1, 2), **hints))


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    marks=any_of([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]),
    encoding=any_of(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=any_of(["\n", "\r\n", "\r", " \n", "\n\n"]),
    case=any_of([str, str.upper, str.lower]),
    title=any_of([[], ["! Prüfling 7, 25 °C", ""]]),
    form=any_of([".9f", ".9e", ".10g"]),
)
def test_every_spelling_of_a_layout(layout, seed, marks, encoding, end, case, title, form):
    values = made_up(seed)
    files, hints = layout(values, lambda x: format(x, form).replace(".", marks[1]), marks[0])
    saved = {name: case(end.join(title + lines)).encode(encoding) for name, lines in files.items()}
    assert read_back(saved, hints) == pytest.approx(values, rel=1e-6)


SCRAPS = st.one_of(
    st.binary(max_size=3),
    any_of(
        [b",", b";", b"\n", b'"', b"-", b"e999", b"nan", b"0", b" ", b"[", b"(", b"%", b"END\n"]
    ),
)


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=25)
@given(
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), SCRAPS), min_size=1, max_size=3)
)
def test_a_mangled_layout_is_read_or_refused(layout, edits):
    files, hints = layout(made_up(0), lambda x: f"{x:.4g}", ",")
    saved = {name: "\n".join(lines).encode() for name, lines in files.items()}
    name = min(saved)
    for share, length, scrap in edits:
        place = int(share * len(saved[name]))
        saved[name] = saved[name][:place] + scrap + saved[name][place + length :]
    with suppress(thzcal.InputError):
        read_back(saved, hints)


@given(
    value=st.complex_numbers(max_magnitude=1e30),
    form=any_of(["({r}{s}{i}j)", "{r} {s} {i}i", "{r}{s}j{i}", "({r}+{s}{i}j)", "{r}{s}{i}*I"]),
)
def test_every_spelling_of_a_complex_number(value, form):
    cell = form.format(r=value.real, s="-" if value.imag < 0 else "+", i=abs(value.imag))
    assert parse_complex(cell) == value


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    dtype=any_of(["<i2", ">i4", "<u2", "<f4"]),
    gap=any_of(["_FillValue", "missing_value"]),
    unit=any_of([("degree", 180 / np.pi), (b"rad", 1)]),
    scale=st.floats(0.01, 2),
    offset=st.floats(-3, 3),
)
def test_every_packing_of_an_array(seed, dtype, gap, unit, scale, offset):
    stored = np.random.default_rng(seed).integers(0, 20, (2, 3)).astype(dtype)
    wanted = np.exp(1j * (stored.astype(float) * scale + offset) / unit[1])
    stored[1, 1], wanted[1, 1] = 9999, np.nan
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(Path(folder, "a.h5"), "w") as file:
            file["p"] = stored
            file["p"].attrs.update({gap: 9999, "units": unit[0]})
            file["p"].attrs.update(scale_factor=scale, add_offset=offset)
        found = measured(Path(folder, "a.h5"), (1, 2), axes="element,setting", settings="0..2")
    assert values_in(found) == pytest.approx(wanted, nan_ok=True)
