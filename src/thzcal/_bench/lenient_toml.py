"""TOML, or what becomes TOML once a word processor's quotes and forgotten ones are mended."""

import re
import tomllib
from importlib.metadata import entry_points
from typing import Any

from thzcal._base.exceptions import InputError
from thzcal._base.units import tidy

_MOST_REPAIRS = 200
_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\xa0": " ", "−": "-"}
)
_BARE_WORDS = re.compile(r"^(\s*[\w-]+\s*=\s*)([^\s\"'\[{#][^\"'#\n]*?)(\s*(?:#.*)?)$")
_WINDOWS_PATH = re.compile(
    r'^(\s*(?:positions|element|patterns|curve|port)\s*=\s*)"([^"\'\n]*\\[^"\'\n]*)"', re.I | re.M
)
_HEADING = re.compile(r"""\s*\[+\s*["']?([\w-]+)""")


def parse_toml(text: str) -> dict[str, Any]:
    text = _WINDOWS_PATH.sub(lambda m: m[0] if "\\\\" in m[2] else f"{m[1]}'{m[2]}'", text)
    lines = text.split("\n")
    quoted: dict[int, re.Match[str]] = {}
    for _ in range(_MOST_REPAIRS):
        try:
            document = tomllib.loads("\n".join(lines))
        except RecursionError:
            break
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"at line (\d+)", str(error))
            index = int(found[1]) - 1 if found else len(lines) - 1
            mended = lines[index].translate(_TYPOGRAPHY)
            if mended == lines[index] and (bare := _BARE_WORDS.match(mended)):
                mended, quoted[index] = bare.expand(r"\1'\2'\3"), bare
            if mended == lines[index]:
                raise InputError(
                    f"line {index + 1} is not TOML ({error}): {lines[index].strip()[:80]}. Write "
                    'key = "text", or key = number, once each, under a [section].'
                ) from None
            lines[index] = mended
        else:
            _refuse_quoted_booleans(document, lines, quoted)
            return document
    raise InputError("this is not a TOML bench file; thzcal init writes one to start from")


def _refuse_quoted_booleans(
    document: dict[str, Any], lines: list[str], quoted: dict[int, re.Match[str]]
) -> None:
    """A lab's own driver gets its keys unchecked, and to Python the text 'False' is true."""
    for index, bare in quoted.items():
        if bare[2].lower() not in ("true", "false"):
            continue
        headings = [found[1] for line in lines[:index] if (found := _HEADING.match(line))]
        if headings and _is_a_labs_own(headings[-1], document.get(headings[-1])):
            raise InputError(
                f"line {index + 1}: {bare[2]} would reach your driver as text, which is always "
                f"true. Write: {bare[1].lstrip()}{bare[2].lower()}"
            )


def _is_a_labs_own(role: str, section: object) -> bool:
    if not isinstance(section, dict):
        return False
    name = next((str(value).strip() for key, value in section.items() if tidy(key) == "driver"), "")
    installed = entry_points(group=f"thzcal.{tidy(role)}s")
    return ":" in name or any(
        point.name in (name, name.lower().replace("_", "-"))
        and not point.module.startswith("thzcal_drivers.")
        for point in installed
    )
