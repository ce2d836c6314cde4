"""A strict SCPI parser: unknown headers and bad values go to the error queue, with no reply."""

import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from thzcal_drivers._emulators.server import LineDevice

Handler = Callable[[list[str], list[int]], str | bytes | None]
"""Takes the arguments and the header's numeric suffixes."""

_SUFFIXES = {"GHZ": 1e9, "MHZ": 1e6, "KHZ": 1e3, "HZ": 1.0, "S": 1.0, "": 1.0}


class ScpiError(Exception):
    def __init__(self, code: int, text: str) -> None:
        self.code, self.text = code, text


def illegal() -> ScpiError:
    return ScpiError(-224, "Illegal parameter value")


def number(text: str) -> float:
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d{1,3})?)\s*([A-Z]*)", text.upper())
    if not match or match[2] not in _SUFFIXES:
        raise ScpiError(-104, "Data type error")
    return float(match[1]) * _SUFFIXES[match[2]]


def boolean(text: str) -> bool:
    if text.upper() not in ("0", "1", "ON", "OFF"):
        raise illegal()
    return text.upper() in ("1", "ON")


def short(mnemonic: str) -> str:
    return re.sub("[a-z]", "", mnemonic)


def one_of(*mnemonics: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        for mnemonic in mnemonics:
            if text.upper() in (short(mnemonic), mnemonic.upper()):
                return short(mnemonic)
        raise illegal()

    return parse


def quoted(text: str) -> str:
    if len(text) < 2 or text[0] not in "'\"" or text[-1] != text[0]:
        raise ScpiError(-151, "Invalid string data")
    return text[1:-1]


def _split(text: str, mark: str) -> list[str]:
    return [part.strip() for part in re.findall(rf"""(?:'[^']*'|"[^"]*"|[^{mark}])+""", text)]


def _compile(header: str) -> re.Pattern[str]:
    """From the manuals' notation, such as SENSe#:AVERage[:STATe]."""
    pattern = re.sub(
        r"[A-Za-z]+",
        lambda m: f"(?:{short(m[0])}|{m[0].upper()})",
        header.replace("*", r"\*").replace("?", r"\?"),
    )
    return re.compile(pattern.replace("[", "(?:").replace("]", ")?").replace("#", r"(\d{0,3})"))


@dataclass
class Setting:
    value: Any


class ScpiDevice(LineDevice):
    no_error = '0,"No error"'

    def __init__(self) -> None:
        self.errors: deque[str] = deque(maxlen=100)
        self.received: deque[str] = deque(maxlen=5000)
        self.blocked = False
        """Waiting on an *OPC? whose sweep never ends, and so deaf until a device clear."""
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._known: dict[str, tuple[Handler, list[int]]] = {}
        self.on("*CLS", lambda *_: self.errors.clear())
        self.on(
            "SYSTem:ERRor[:NEXT]?",
            lambda *_: self.errors.popleft() if self.errors else self.no_error,
        )

    def connected(self) -> bytes:
        self._partial = b""
        return b""

    def clear(self) -> None:
        self._partial, self.blocked = b"", False

    def on(self, header: str, handler: Handler) -> None:
        """A later handler takes the place of an earlier one."""
        self._handlers.insert(0, (_compile(header), handler))
        self._known.clear()

    def constant(self, header: str, reply: str) -> None:
        self.on(header, lambda *_: reply)

    def setting(
        self,
        header: str,
        value: Any,
        parse: Callable[[str], Any],
        then: Callable[[], None] | None = None,
    ) -> Setting:
        held = Setting(value)

        def write(arguments: list[str], _: list[int]) -> None:
            held.value = parse(",".join(arguments))
            if then:
                then()

        self.on(header, write)
        self.on(f"{header}?", lambda *_: self.spell(held.value))
        return held

    def spell(self, value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.15g}"
        return str(int(value)) if isinstance(value, bool) else str(value)

    def spell_error(self, error: ScpiError) -> str:
        return f'{error.code},"{error.text}"'

    def end_of(self, reply: bytes) -> bytes:
        return b"\n"

    def answer(self, line: str) -> bytes:
        if self.blocked:
            return b""
        self.received.append(line.strip())
        replies, path = [], ""
        for command in filter(None, _split(line, ";")):
            header, _, rest = command.partition(" ")
            header = header.upper()
            if not header.startswith("*"):  # after a semicolon, a header goes on from the last one
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            try:
                handler, suffixes = self._known.get(header) or self._find(header)
                reply = handler(_split(rest, ","), suffixes)
            except (ScpiError, IndexError) as error:
                failure = (
                    error if isinstance(error, ScpiError) else ScpiError(-109, "Missing parameter")
                )
                self.errors.append(self.spell_error(failure))
                break
            if reply is not None:
                replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
        return b";".join(replies) + self.end_of(replies[-1]) if replies else b""

    def _find(self, header: str) -> tuple[Handler, list[int]]:
        for pattern, handler in self._handlers:
            if match := pattern.fullmatch(header):
                suffixes = [int(suffix or 1) for suffix in match.groups()]
                self.check_suffixes(header, suffixes)
                return self._known.setdefault(header, (handler, suffixes))
        raise ScpiError(-113, "Undefined header")

    def check_suffixes(self, header: str, suffixes: list[int]) -> None:
        """Only channel 1 exists."""
        if suffixes[:1] not in ([], [1]):
            raise ScpiError(-114, "Header suffix out of range")
