"""A board that speaks whatever protocol the bench file describes."""

import re
from string import Formatter

from thzcal_drivers._boards.line import LineBoard, fields_of
from thzcal_drivers._emulators.server import LineDevice
from thzcal_drivers._emulators.wiring import Outputs

_COMMANDS = ("set", "set_2", "set_all", "on", "off")
_BASES = {"x": 16, "X": 16, "b": 2, "o": 8}


def _pattern(template: str) -> re.Pattern[str]:
    parts = Formatter().parse(template)
    shapes = {"values": ".+", "enabled": "[01]"}
    return re.compile(
        "".join(
            re.escape(text) + (f"(?P<{name}>{shapes.get(name, _shape(spec))})" if name else "")
            for text, name, spec, _ in parts
        )
    )


def _shape(spec: str | None) -> str:
    width = re.fullmatch(r"0?(\d+)[dxXbo]?", spec or "")
    return f".{{{width[1]}}}" if width else r" *[-+\w.]+?"


def _example(glob: str) -> str:
    return glob.replace("*", "").replace("?", "0")


class LineEmulator(LineDevice):
    def __init__(self, outputs: Outputs, described: LineBoard) -> None:
        self.outputs, self._board, self._options = outputs, described, described.options
        self.terminator = self._options.terminator.encode()
        templates = {key: getattr(self._options, key) for key in _COMMANDS}
        self._commands = [
            (key, _pattern(text), fields_of(text)) for key, text in templates.items() if text
        ]
        self.refusing = False
        self.reboot()

    def reboot(self) -> None:
        self.outputs.power_up()
        self._unlatched: dict[tuple[int, bool], float] = {}
        self._banner = ["thzcal-sim line board", "READY"]

    def connected(self) -> bytes:
        lines, self._banner = self._banner, []
        return self._lines(lines)

    def answer(self, line: str) -> bytes:
        options = self._options
        try:
            reply = "thzcal-sim line board 1.0" if line == options.identify else self._run(line)
        except ValueError:
            reply = _example(options.error)
        lines = [line] if options.echo else []
        if reply:
            lines.append(reply)
        return self.connected() + self._lines(lines)

    def _lines(self, lines: list[str]) -> bytes:
        end = "\r" if self._options.terminator == "\r" else "\r\n"
        return "".join(line + end for line in lines).encode("latin-1", "replace")

    def _run(self, line: str) -> str:
        options = self._options
        if line != options.latch and line not in (*options.start, *options.stop):
            matches = ((key, p.fullmatch(line), specs) for key, p, specs in self._commands)
            key, match, specs = next((m for m in matches if m[1]), (None, None, {}))
            if match is None or self.refusing:
                raise ValueError(line)
            self._obey(key, match.groupdict(), specs)
        if line == options.latch or not options.latch:
            for (channel, second), level in self._unlatched.items():
                self.outputs.set(channel, level, second)
            self._unlatched = {}
        return _example(options.ack)

    def _obey(self, key: str | None, texts: dict[str, str], specs: dict[str, str]) -> None:
        def number(text: str, name: str) -> float:
            base = _BASES.get(specs[name][-1:])
            return int(text, base) if base else float(text)

        wired, second = self._board.outputs, key == "set_2"
        here = wired.control * self._board.one_channel == second
        widths = dict(zip(wired.channels[here].tolist(), wired.bits[here].tolist(), strict=True))
        channels, levels = sorted(widths), list[float]()
        if "channel" in texts:
            if (channel := int(number(texts["channel"], "channel"))) not in channels:
                raise ValueError(channel)
            channels = [channel]
        if key in ("on", "off") or "enabled" in texts:
            self.outputs.switch(channels[0], key == "on" or texts.get("enabled") == "1")
        if "hex" in texts:
            packed = int(texts["hex"], 16)
            for channel in reversed(channels):
                packed, code = divmod(packed, 1 << widths[channel])
                levels.insert(0, code)
        elif "values" in texts:
            separator = self._options.separator
            parts = (
                texts["values"].split(separator)
                if separator
                else re.findall(_shape(specs["values"] or "1"), texts["values"])
            )
            levels = [number(part, "values") for part in parts]
        elif key in ("set", "set_2"):
            levels = [
                number(texts["value"], "value")
                if "value" in texts
                else number(texts["millivolts"], "millivolts") / 1e3
            ]
        sent = dict(zip(channels, levels, strict=True)) if levels else {}
        if any(widths[c] and level not in range(1 << widths[c]) for c, level in sent.items()):
            raise ValueError(levels)
        self._unlatched.update({(channel, second): level for channel, level in sent.items()})
