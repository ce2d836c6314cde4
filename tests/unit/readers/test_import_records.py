"""Whatever an import leaves out or doubts is said, and whatever it reads is left as it was."""

from pathlib import Path

import numpy as np
import pytest
from four_elements import ARRAY, DB, DEG, SIZE, VALUES, asks, read, row, said, write
from pytest import approx

import thzcal
from helpers import result_in

pytestmark = pytest.mark.usefixtures("cli")

HEADER = "gain_db,phase_deg,element"
ROWS = [row(DB[n], DEG[n], n) for n in range(4)]


@pytest.mark.parametrize(
    "cell", ["#DIV/0!", "#REF!", "#NAME?", "#WERT!", "#¡DIV/0!", "#ЗНАЧ!", "#N/D", "#NV", "Err:502"]
)
def test_a_failed_formula_is_a_gap_in_any_language(cell):
    write("t.csv", HEADER, *ROWS, row(cell, 5, 0), row(-3, cell, 1), row(cell, cell, cell))
    assert read("t.csv") == approx(VALUES)
    assert "2 blank or invalid values" in said("t.csv")
    assert "line 8 was left out" in said("t.csv")


@pytest.mark.parametrize(
    ("rest", "note"),
    [
        (["#-3,5,0"], "line 6 was left out"),
        (["#####,5,0"], "line 6 was left out"),
        (["#DIV/0!,,"], "line 6 was left out"),
        (["END", "-3,5,0"], "from line 7 on come after END"),
    ],
)
def test_numbers_that_are_left_out_are_named(rest, note):
    write("t.csv", HEADER, *ROWS, *rest)
    assert read("t.csv") == approx(VALUES)
    assert note in said("t.csv")


def test_a_comment_in_words_needs_no_note():
    write("t.csv", HEADER, *ROWS[:2], "# cable moved, then tightened", *ROWS[2:], "END")
    assert "line" not in said("t.csv")


def test_rows_that_all_look_like_comments():
    write("t.csv", "element,phase_deg", *(f"#{n},{DEG[n]}" for n in range(4)))
    assert asks("t.csv", "line 2, 3", "marked as a comment")


def test_an_import_over_a_run_leaves_the_result_that_it_reads(cli):
    write("t.csv", HEADER, *ROWS)
    cli(f"import t.csv {ARRAY} -o cal/run.h5")
    cli("replay cal/run.h5 -o cal")
    responses = Path("cal/responses.csv").read_bytes()
    assert cli(f"import cal/responses.csv {ARRAY} -o cal/run.h5 --overwrite").status == 0
    assert Path("cal/responses.csv").read_bytes() == responses
    assert not Path("cal/result.json").exists()


def test_doubts_about_the_bench_file_and_the_array_reach_the_result():
    write("t.csv", HEADER, *ROWS)
    bench = (
        '[unit]\nnotes = "Измерено при комнатной температуре"\n'
        '[array]\nshape = "1x4"\nfrequency = "300GHz"\nspacing = "0.5m"\n[shifter]\nbits = 3\n'
    )
    Path("b.toml").write_bytes(bench.encode("cp1251"))
    write("places.csv", "x_mm,y_mm,ref", *(row(x, 0, "U1") for x in np.arange(4) / 2))
    for options, words in [
        ({"bench": "b.toml"}, ("cp1251", "grating lobes")),
        ({"array": "places.csv", "frequency": "300GHz"}, ("'ref'",)),
    ]:
        imported = thzcal.import_run("t.csv", "t.h5", overwrite=True, **options)
        for result in (imported, thzcal.replay("t.h5", "out")):
            assert all(word in " ".join(result["warnings"]) for word in words)


@pytest.mark.parametrize(
    ("heading", "levels"), [("Magnitude (D B)", DB), ("Gain [dBV]", DB), ("Amplitude (a.u.)", SIZE)]
)
def test_a_magnitude_in_an_odd_unit_is_not_dropped(heading, levels):
    rows = (row(n, levels[n], DEG[n], 2) for n in range(4))
    write("t.csv", f"Element,{heading},Phase (deg),Power (W)", *rows)
    assert read("t.csv") == approx(VALUES)


def test_the_summary_says_why_static_exceeds_sigma(cli):
    rows = (row(n, k, DEG[n] / 4 + 45 * k) for n, k in np.ndindex(4, 8))
    write("t.csv", "element,code,phase_deg", *rows)
    cli(f"import t.csv {ARRAY} --bits 3 -o t.h5")
    assert "static exceeds sigma as it divides" in " ".join(cli("replay t.h5 -o out").out.split())
    assert result_in("out")["errors"]["static_rad"] == approx(np.radians(DEG / 4).std(ddof=1))
