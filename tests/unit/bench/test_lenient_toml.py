import pytest

from thzcal import InputError
from thzcal._bench.bench import load_bench
from thzcal._bench.lenient_toml import parse_toml
from truth import write_bench


@pytest.mark.parametrize("heading", ["", "[board.limits]\n"])
@pytest.mark.parametrize("word", ["False", "TRUE"])
def test_a_bare_boolean_never_reaches_a_labs_driver_as_text(heading, word):
    with pytest.raises(InputError, match=f"Write: high_voltage = {word.lower()}$"):
        parse_toml(f'[board]\ndriver = "lab:Board"\n{heading}high_voltage = {word}  # careful\n')


def test_other_repairs_hold_beside_a_labs_driver():
    text = "[shifter]\ncan_switch_off = True\n[board]\nname = left one\ndriver = lab:Board\n"
    assert parse_toml(text) == {
        "shifter": {"can_switch_off": "True"},
        "board": {"name": "left one", "driver": "lab:Board"},
    }
    assert parse_toml('[board]\ndriver = "line"\necho = False')["board"]["echo"] == "False"


def test_a_negative_limit_on_gain_loss_is_refused(tmp_path):
    bench = write_bench(tmp_path / "b.toml", {"tolerance": {"max_gain_loss": "-1dB"}})
    with pytest.raises(InputError, match=r"tolerance\.max_gain_loss: a loss is a positive"):
        load_bench(bench)
