"""Text that was saved in a Windows code page."""

from pathlib import Path

import pytest

from thzcal._bench.bench import load_bench
from thzcal._readers.files import decode


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Проверка решётки при 25 °C, 300 ГГц", "cp1251"),
        ("Иванов", "cp1251"),
        ("室温下测试相控阵", "gbk"),
        ("张伟", "gbk"),
        ("アレイの測定を表示", "cp932"),
        ("Größe geprüft, Zoë Müller", "cp1252"),
        ("mesuré à 25 °C", "cp1252"),
    ],
)
def test_bench_notes_are_read_and_the_encoding_is_named(tmp_path, caplog, words, encoding):
    text = '[array]\nshape = "2x2"\nfrequency = "3GHz"\n[shifter]\nbits = 2\n'
    Path(tmp_path, "b.toml").write_bytes(f'{text}[unit]\nnotes = "{words}"\n'.encode(encoding))
    assert load_bench(tmp_path / "b.toml").setup.unit.notes == words
    assert f"encoding {encoding} was assumed" in caplog.text


def test_a_wrong_guess_is_never_silent(caplog):
    assert decode("Łódź".encode("cp1250"), "notes") != "Łódź"
    assert "was assumed" in caplog.text


@pytest.mark.parametrize(("words", "encoding"), [("25 °C ± 1 µm", "cp1252"), ("张伟", "utf-16")])
def test_nothing_is_said_where_nothing_was_guessed(caplog, words, encoding):
    assert decode(words.encode(encoding), "notes") == words
    assert not caplog.text
