"""Sizes past which input is refused before any memory is taken."""

from thzcal._base.exceptions import InputError

LIMITS = {
    "elements": 262_144,
    "settings": 4_096,
    "shared controls": 4_096,
    "multiplier": 64,
    "frequency points": 200_001,
    "values": 250_000_000,
    "ports": 128,
    "files": 300_000,
    "beams": 20_000,
    "patterns": 2_048,
    "pattern samples": 30_000_000,
    "directions": 2_000_000,
    "trials": 10_000_000,
    "bytes of text": 256 * 2**20,
    "bytes": 8 * 2**30,
    "unpacked bytes": 4 * 2**30,
}


def check_limit(kind: str, count: float, place: object) -> None:
    if count > LIMITS[kind]:
        raise InputError(
            f"{place}: {count:,.0f} {kind} is past the limit of {LIMITS[kind]:,}. "
            "Check the input, or split it."
        )
