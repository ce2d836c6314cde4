import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thzcal
from thzcal._base import units
from thzcal._bench.antenna import geometry_from_option

AT = "299.792458GHz"  # a wavelength of 1 mm
SQUARE_MM = np.array([[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0], [0.5, 0.5, 0]])


def positions_mm(folder, text, spacing=None):
    Path(folder, "p.csv").write_text(text, encoding="utf-8")
    found = geometry_from_option(str(Path(folder, "p.csv")), spacing, 299.792458e9).positions_m
    return 1e3 * (found - found[0])


def predicted(folder, array="2x2", element=None, **options):
    if element:
        Path(folder, "e.csv").write_text(element)
        options["element"] = str(Path(folder, "e.csv"))
    if "\n" in array:
        Path(folder, "p.csv").write_text(array)
        array = str(Path(folder, "p.csv"))
    return thzcal.predict(array, sigma="0.1rad", **{"frequency": AT} | options)


@settings(max_examples=40)
@given(
    name=st.sampled_from(
        ["antenna", "Port", "TX", "Ch", "Kanal", "RF channel", "Antenna No.", "n"]
    ),
    label=st.sampled_from(["", "TX"]),
    first=st.integers(0, 1),
    order=st.permutations(range(4)),
)
def test_every_name_of_an_element_sets_the_order(name, label, first, order):
    rows = [f"{SQUARE_MM[n, 0]},{label}{n + first},{SQUARE_MM[n, 1]}\n" for n in order]
    with tempfile.TemporaryDirectory() as folder:
        assert positions_mm(folder, f"x_mm,{name},y_mm\n" + "".join(rows)) == pytest.approx(
            SQUARE_MM
        )


def test_rows_in_another_order_do_not_pass_a_beam_that_points_elsewhere(cli):
    Path("p.csv").write_text("antenna,x_mm,y_mm\n3,1.5,0\n0,0,0\n2,1,0\n1,0.5,0\n")
    rows = [f"{n},{code},{45 * code}\n" for n in range(4) for code in range(8)]
    Path("m.csv").write_text("antenna,code,phase_deg\n" + "".join(rows))
    assert cli(f"import m.csv --array p.csv --frequency {AT} --bits 3 -o x.h5").status == 0
    cli("replay x.h5 -o x --beam 30,0")
    steps = np.diff(thzcal.load_tables("x").settings(30, 0)) % 8
    assert steps.tolist() == [6, 6, 6]  # -90 deg from each element to the next


@pytest.mark.parametrize(
    "text",
    [
        '"Ref","X-Coordinate (mm)","Y-Coordinate (mm)"\nU1,7,4\nU2,7.5,4\nU3,7,4.5\nU4,7.5,4.5\n',
        "Designator;Mid X;Mid Y\nA;0mm;0mm\nB;0,5mm;0mm\nC;0mm;0,5mm\nD;0,5mm;0,5mm\n",
        "North (um),East (um),Up (um)\n0,0,3\n0,500,3\n500,0,3\n500,500,3\n",
        "# an array\n# x_mm,y_mm\n0,0\n0.5,0\n0,0.5\n0.5,0.5\n",
        "% x (mm)  y (mm)\n0,0\n0.5,0\n0,0.5\n0.5,0.5\n",
        "# columns: East [mm], North [mm]\n0 0\n0.5 0\n0 0.5\n0.5 0.5\n",
        "// x_mm y_mm\n0\t0\n0.5\t0\n0\t0.5\n0.5\t0.5\n",
        "## Unit = mm, Angle = deg.\n# Ref PosX PosY\nU1 0 0\nU2 .5 0\nU3 0 .5\nU4 .5 .5\n## End\n",
        "name,x_mm,y_mm\nA,0,0\nB,0.5,0\nC,0,0.5\nD,0.5,0.5\nTotal,1,1\n",
        "index,channel,x_mm,y_mm\n0,3,0.5,0.5\n1,0,0,0\n2,1,0.5,0\n3,2,0,0.5\n",
        "col,row,x_mm,y_mm\n0,0,0,0\n0,1,0,0.5\n1,0,0.5,0\n1,1,0.5,0.5\n",
        "antenna,port,x_mm,y_mm\npatch,1,0,0\npatch,1,0.5,0\npatch,1,0,0.5\npatch,1,0.5,0.5\n",
    ],
)
def test_positions_as_tools_write_them(text, tmp_path):
    assert positions_mm(tmp_path, text) == pytest.approx(SQUARE_MM)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x_mm,y_mm,depth_mm\n0,0,0\n1,0,0.2\n", "'depth_mm' a coordinate"),
        ("x_mm,y_mm,lift\n0,0,0mm\n1,0,0.2mm\n", "'lift' a coordinate"),
        ("x_mm,y_mm,width_mm,height_mm\n0,0,1,1\n2,0,1,2\n", "a coordinate"),
        ("x_mm,y_mm,height\n0,0,0\n1,0,0.2\n", "'height' needs a unit"),
        ("x_mm,height_mm\n0,0\n1,0.2\n", "no y column"),
        ("x,y\n0,0\n1,0\n", "--spacing 1mm"),
        ("tx,rx,x_mm,y_mm\n0,1,0,0\n1,0,1,0\n", "different orders"),
        ("Ref,x_mm,y_mm\nU2,0,0\nU1,1,0\nU3,2,0\n", "'Ref' numbers the rows in another order"),
        ("antenna,x_mm,y_mm\n1,0,0\n,1,0\n0,2,0\n", "line 3"),
        ("channel,x_mm,y_mm\n0,0,0\n2,1,0\n2,2,0\n", "each element once"),
    ],
)
def test_what_a_positions_file_leaves_open_is_asked(text, words, tmp_path):
    with pytest.raises(thzcal.InputError, match=words):
        positions_mm(tmp_path, text)


@pytest.mark.parametrize(
    ("size", "spacing"), [(0.0005, "1m"), (0.5, "mm"), (1, "0.5lambda"), (2, "0.25mm,250um")]
)
def test_a_spacing_settles_the_unit(size, spacing, tmp_path):
    text = f"x,y,z\n0,0,0\n{size},0,0\n0,{size},0\n{size},{size},0\n"
    assert positions_mm(tmp_path, text, spacing) == pytest.approx(SQUARE_MM)
    with pytest.raises(thzcal.InputError, match="no meaning"):
        positions_mm(tmp_path, "x_mm,y_mm\n0,0\n1,0\n", spacing)


def test_a_height_is_z_and_a_column_left_out_is_named(tmp_path, caplog):
    found = predicted(tmp_path, "x_mm,y_mm,height_mm,part\n0,0,0,a\n0.6,0,0.2,b\n")
    kr = 2 * np.pi * np.hypot(0.6, 0.2)
    overlap = np.cos(2 * np.pi * 0.2) * np.sin(kr) / kr
    assert found["ideal_directivity_dbi"] == pytest.approx(10 * np.log10(2 / (1 + overlap)))
    assert "read as z" in found["notes"][1]
    assert "'part'" in found["notes"][2]
    assert "'part'" in caplog.text


@pytest.mark.parametrize(
    ("array", "options", "words"),
    [
        ("x_mm,y_mm,z_mm\n0,0,0\n0.5,0,0\n0,0,0.5\n0.5,0,0.5\n", {}, "tilted by 90 deg"),
        ("x_mm,y_mm,z_mm\n0,0,0\n0.4,0,0.4\n", {}, "tilted by 45 deg"),
        ("4x4", {"spacing": "0.5m"}, "500 wavelengths apart"),
        ("4x4", {"spacing": "0.5mm,0.5um"}, "0.0005 wavelengths apart"),
        ("x_m,y_m\n0,0\n0.5,0\n0,0.5\n", {}, "500 wavelengths apart"),
        ("2x2", {"element": "angle_deg,gain_db\n0,-25\n45,-3\n90,0\n135,-3\n180,-25\n"}, "face z"),
        ("2x2", {"element": "theta_deg,gain_db\n0,-9\n90,-6\n180,0\n"}, "theta = 180"),
        ("2x2", {"element": "theta_deg,gain_db\n0,0\n30,-1\n60,-5\n"}, "ends at 60 deg"),
        ("2x2", {"element": "f_ghz,theta,gain_db\n77,0,0\n77,45,-3\n77,90,-20\n"}, "for 77 GHz"),
    ],
)
def test_a_likely_slip_is_warned_of(array, options, words, tmp_path):
    assert words in predicted(tmp_path, array, **options)["notes"][1]


@pytest.mark.parametrize(
    ("array", "options"),
    [
        ("1x8", {"spacing": "0.5mm,1m"}),
        ("x_mm,y_mm\n0,0\n0.3,0.4\n0.6,0.8\n", {}),
        ("x_mm,y_mm,z_mm\n0,0,0\n0.5,0,0.1\n1,0,0\n0,0.5,0\n0.5,0.5,0.1\n1,0.5,0\n", {}),
        ("2x2", {"element": "theta_deg,gain_db\n0,0\n90,0\n180,0\n"}),
    ],
)
def test_a_sound_array_gets_no_warning(array, options, tmp_path):
    assert len(predicted(tmp_path, array, **options)["notes"]) == 1


def cosine_rows(row, exponent=2):
    """`row` is a format of theta, the linear gain and the gain in dB."""
    gains = [(t, 6 * np.cos(np.radians(t)) ** exponent + 1e-9) for t in range(0, 91, 2)]
    return "".join(row.format(t=t, g=g, a=g**0.5, db=10 * np.log10(g)) + "\n" for t, g in gains)


def three_planes(row):
    return "".join(cosine_rows(f"{phi},{row}") for phi in (0, 45, 90))


@pytest.mark.parametrize(
    "text",
    [
        "freq_ghz,theta_deg,gain_db\n"
        + cosine_rows("220,{t},{db}", 6)
        + cosine_rows("299.792458,{t},{db}"),
        "Frequency,theta,gain_db\n"
        + cosine_rows("299792.458,{t},{db}")
        + cosine_rows("4e5,{t},{db}", 0),
        '"Phi [deg]","Theta [deg]","GainTotal []"\n' + three_planes("{t},{g}"),
        '"Phi [deg]","Theta [deg]","dB(DirTotal) []"\n' + three_planes("{t},{db}"),
        '"Phi [deg]","Theta [deg]","rETotal [mV]"\n' + three_planes("{t},{a}"),
        "theta,dB(GainPhi),dB(GainTotal)\n" + cosine_rows("{t},-3,{db}"),
        "Theta [deg],"
        + ",".join(
            f"dB(GainTotal) [] - Freq='{f}GHz' Phi='{phi}deg'"
            for f in (299.792458, 330)
            for phi in (0, 90)
        )
        + "\n"
        + cosine_rows("{t},{db},{db},0,0"),
    ],
    ids=["two", "bare frequency", "linear", "dB", "field", "total", "traces"],
)
def test_element_tables_give_the_closed_form(text, tmp_path):
    wanted = thzcal.predict("4x4", sigma="0.1rad", steer=(30, 20), element="cos^2")
    found = predicted(tmp_path, "4x4", text, steer=(30, 20))
    assert found["ideal_directivity_dbi"] == pytest.approx(
        wanted["ideal_directivity_dbi"], abs=0.01
    )


def test_an_element_between_two_frequencies(tmp_path):
    text = "freq_ghz,theta_deg,power_linear\n" + cosine_rows("298,{t},{g}", 1)
    text += cosine_rows("302,{t},{g}", 3)
    found = predicted(tmp_path, "1x1", text, frequency="299GHz")["ideal_directivity_dbi"]
    assert found == pytest.approx(10 * np.log10(2 / (0.75 / 2 + 0.25 / 4)), abs=0.005)
    with pytest.raises(thzcal.InputError, match="--frequency"):
        predicted(tmp_path, "1x1", text, frequency=None)
    with pytest.raises(thzcal.InputError, match="the array for 150 GHz"):
        predicted(tmp_path, "1x1", text, frequency="150GHz")


def test_patterns_that_differ_are_averaged_only_as_repeats(tmp_path):
    rows = cosine_rows("1,{t},{g}", 1) + cosine_rows("2,{t},{g}", 3)
    with pytest.raises(thzcal.InputError, match="'substrate' tells them apart"):
        predicted(tmp_path, "1x1", "substrate,theta_deg,power_linear\n" + rows)
    found = predicted(tmp_path, "1x1", "repeat,theta_deg,power_linear\n" + rows)
    assert found["ideal_directivity_dbi"] == pytest.approx(10 * np.log10(16 / 3), abs=0.005)


def test_nothing_radiates_past_a_patterns_end(tmp_path):
    text = "theta_deg,gain_db\n0,0\n30,0\n60,0\n"
    found = predicted(tmp_path, "1x1", text, steer=(60, 0))
    assert found["ideal_directivity_dbi"] == pytest.approx(10 * np.log10(4), abs=1e-3)
    with pytest.raises(thzcal.InputError, match="radiates nothing toward 61,0"):
        predicted(tmp_path, "1x1", text, steer=(61, 0))


def test_arrays_serve_as_directions():
    assert units.direction_deg(np.array([30, 45], np.float32)) == (30, 45)
    found = thzcal.predict("8x8", max_loss="10%", steer=np.array([30, 0]))
    assert found["admissible_sigma_rad"] == pytest.approx(0.2920, abs=5e-5)
    with pytest.raises(thzcal.InputError, match="not a pair"):
        units.direction_deg(np.zeros(3))
