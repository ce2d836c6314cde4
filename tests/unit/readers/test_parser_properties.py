"""Each spelling of the same data reads the same, and mangled input gives a clear error."""

import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_import import CLEAN, touchstone

import thzcal
from thzcal._antenna.geometry import Geometry
from thzcal._base import units
from thzcal._bench.bench import load_bench
from thzcal._readers.antenna_files import read_pattern, read_positions
from thzcal._readers.measurements import read_measurements
from thzcal._readers.sources import read_sweep
from thzcal._readers.sweeps import Hints

any_of = st.sampled_from
HEADINGS = st.tuples(
    any_of(["element", "Element No.", "Channel", "ant", "TX"]),
    any_of(["setting", "State", "code", "Phase Code"]),
    any_of(
        [
            ("frequency_hz", 1),
            ("Freq (GHz)", 1e9),
            ("f [MHz]", 1e6),
            ("Frequency / THz", 1e12),
            ("FreqGHz", 1e9),
        ]
    ),
    any_of(
        [
            ("re", "im"),
            ("Real", "Imag"),
            ("S21 Real", "S21 Imaginary"),
            ("magnitude_db", "phase_deg"),
            ("S21 (dB)", "S21 (°)"),
            ("Mag (linear)", "Angle in rad"),
        ]
    ),
)


def as_pair(value, names):
    if "real" in names[0].lower() or names[0] == "re":
        return value.real, value.imag
    if "linear" in names[0]:
        return abs(value), np.angle(value)
    return 20 * np.log10(abs(value)), np.angle(value, deg=True) % 360


@given(
    seed=st.integers(0, 1000),
    headings=HEADINGS,
    marks=any_of([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (", ", ".")]),
    encoding=any_of(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    end=any_of(["\n", "\r\n", "\r"]),
    case=any_of([str, str.upper, str.lower]),
    title=any_of([[], ['Array 5" wide, lot 3'], ["# exported", "", "Operator: Zoë"]]),
    form=any_of([".10f", ".10e", "+.10E"]),
    first=any_of([0, 1]),
    quoted=st.booleans(),
    trailing=st.booleans(),
)
def test_every_spelling_of_a_table(
    seed, headings, marks, encoding, end, case, title, form, first, quoted, trailing
):
    rng, (delimiter, decimal) = np.random.default_rng(seed), marks
    element, setting, (frequency, scale), names = headings
    values = rng.uniform(0.1, 1, (2, 3, 4)) * np.exp(2j * np.pi * rng.random((2, 3, 4)))
    rows = []
    for (f, n, s), value in np.ndenumerate(values):
        numbers = ((299e9, 300e9)[f] / scale, *as_pair(value, names))
        rows.append(
            [str(n + first), str(s), *(format(x, form).replace(".", decimal) for x in numbers)]
        )
    order = rng.permutation(5)
    header = [case(name) for name in (element, setting, frequency, *names)]

    def line(row):
        return (
            delimiter.join(f'"{row[i]}"' if quoted else row[i] for i in order)
            + delimiter * trailing
        )

    body = [line(rows[i]) + end * int(i % 7 == 0) for i in rng.permutation(len(rows))]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "t.csv").write_bytes(end.join([*title, line(header), *body]).encode(encoding))
        found = read_measurements(
            Path(folder, "t.csv"), Hints(300e9, 2), Geometry.lattice((1, 3), 1, 1)
        )
    assert found.averages.responses.values == pytest.approx(values, rel=1e-7)
    assert found.first_element == first


@given(
    form=any_of(["RI", "MA", "DB"]),
    ports=st.integers(2, 4),
    version=any_of([1, 2]),
    options=st.permutations(["GHz", "S", "FORM", "R 50"]),
    gap=any_of([" ", "\t", "   "]),
    case=any_of([str, str.lower]),
    encoding=any_of(["utf-8-sig", "latin-1", "utf-16"]),
)
def test_every_spelling_of_a_touchstone_file(form, ports, version, options, gap, case, encoding):
    text = touchstone(0.2 - 0.4j, form=form, ports=ports, version=version)
    text = text.replace(f"GHz S {form} R 50", " ".join(options).replace("FORM", form) + " ! 25 °C")
    lines = [
        line if line.startswith("[") else line.replace(" ", gap) for line in case(text).split("\n")
    ]
    sweep = read_sweep("\r\n".join(lines).encode(encoding), f"a.s{ports}p", Hints()).blocks[0]
    assert (sweep.frequency_hz[1], sweep.values[0, 1]) == pytest.approx((300e9, 0.2 - 0.4j))


@given(
    value=st.floats(1e-3, 999),
    unit=any_of([("GHz", 1e9), ("thz", 1e12), ("MHZ", 1e6)]),
    gap=any_of(["", " ", "\xa0", "\u2009"]),
    decimal=any_of(".,"),
)
def test_every_spelling_of_a_quantity(value, unit, gap, decimal):
    text = f" {value:.8f}{gap}{unit[0]} ".replace(".", decimal)
    assert units.quantity(text, units.FREQUENCY) == pytest.approx(value * unit[1], rel=1e-5)


def imported(path, **options):
    source = path.parent if "pattern" in options else path
    thzcal.import_run(source, path.parent / "r.h5", array="1x2", frequency="300GHz", **options)
    thzcal.replay(path.parent / "r.h5")


BENCH = """[array]
shape = "2x2"
frequency = "3GHz"
spacing = "5cm"
[shifter]
volts = { min = 0, max = 9, steps = 4 }
[tolerance]
beams = [[10, 0]]
"""
READERS = {
    "t.csv": (CLEAN + CLEAN.partition("\n")[2], lambda path: imported(path, bits=1)),
    "V1.s2p": (touchstone(0.5j), lambda path: imported(path, pattern="V{setting}.s2p")),
    "V1.ts": (touchstone(0.5j, version=2), lambda path: imported(path, pattern="V{setting}.ts")),
    "V1.csv": (
        "BEGIN\nFreq(Hz),S21(DB),S21(DEG)\n2.9e11,-3,10\n3.1e11,-3,20\nEND",
        lambda path: imported(path, pattern="V{setting}.csv"),
    ),
    "places.csv": (
        "element,x_mm,y_mm\n0,0,0\n1,0.5,0\n2,0,0.5\n",
        lambda path: read_positions(path, units.LENGTH),
    ),
    "cut.csv": ("theta_deg,gain_db\n0,0\n30,-1\n60,-5\n90,-20\n", read_pattern),
    "b.toml": (BENCH, load_bench),
}
SCRAPS = st.one_of(
    st.binary(max_size=3),
    any_of([b",", b";", b"\n", b'"', b"-", b"e99", b"e999", b"nan", b"0", b" ", b"[", b"#", b"."]),
)


@pytest.mark.parametrize("name", READERS)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 6), SCRAPS), min_size=1, max_size=3
    )
)
def test_mangled_input_is_read_or_refused(name, edits):
    text, reader = READERS[name]
    data = text.encode()
    for place, length, scrap in edits:
        place %= len(data) + 1
        data = data[:place] + scrap + data[place + length :]
    with tempfile.TemporaryDirectory() as folder, suppress(thzcal.InputError):
        Path(folder, name).write_bytes(data)
        reader(Path(folder, name))
