"""GRBL 1.1h, as far as a turntable needs it. What it lacks, it refuses."""

import re

from thzcal_drivers._emulators.axes import TICK_S, Gimbal, Motor
from thzcal_drivers._emulators.server import Device
from thzcal_drivers._positioners.grbl import GrblOptions

_BANNER = "\r\nGrbl 1.1h ['$' for help]"
_LONGEST_LINE = 79
_REPORTS_PER_OFFSET = 10
_GROUPS = {0: "motion", 1: "motion", 4: "once", 53: "once", 20: "unit", 21: "unit"}
_GROUPS |= {90: "distance", 91: "distance", 94: "feed"}
_NO_LETTER, _BAD_NUMBER, _BAD_STATEMENT, _DISABLED, _NOT_IDLE, _LOCKED = 1, 2, 3, 5, 8, 9
_TOO_LONG, _UNSUPPORTED, _SAME_GROUP, _NO_FEED, _REPEATED = 11, 20, 21, 22, 25


class _Refused(Exception):
    pass


class GrblEmulator(Device):
    baud = 115_200
    tick_s = TICK_S

    def __init__(self, gimbal: Gimbal, options: GrblOptions) -> None:
        self.gimbal, self.baud = gimbal, options.baud
        self._axes = {letter: (Motor(), 1.0) for letter in "XYZ"}
        for letter, motor, axis in zip(
            options.letters, gimbal.motors, options.axes.values(), strict=True
        ):
            self._axes[letter] = (motor, axis.mm_per_degree)
        self._motors = [motor for motor, _ in self._axes.values()]
        homing = int(options.home or options.unlock)
        self.settings: dict[int, float] = {1: 255, 10: 1, 13: 0, 20: 0, 21: 1, 22: homing}
        self.settings |= {100 + n: 250 / scale for n, (_, scale) in enumerate(self._axes.values())}
        self.work_offset_mm = [0.0, 0.0, 0.0]
        self.restarts_on_connection = False
        """As an Arduino on USB does."""
        self.lines: list[str] = []
        self.refusals: list[int] = []
        self._said: list[str] = []
        self.power_up()
        self._said.clear()

    def power_up(self) -> None:
        for motor in self._motors:
            motor.power_up()
        self.state = "Alarm" if self.settings[22] else "Idle"
        self._reset()

    def alarm(self, number: int) -> None:
        for motor in self._motors:
            motor.stop()
        self.state, self._deaf = "Alarm", number in (1, 2)
        self._said.append(f"ALARM:{number}")
        if self._deaf:
            self._said.append("[MSG:Reset to continue]")

    def connected(self) -> bytes:
        self._said.clear()
        if self.restarts_on_connection:
            self.power_up()
        return self.feed(b"")

    def feed(self, data: bytes) -> bytes:
        self._run()
        for character in data.decode("latin-1"):
            if character == "\x18":
                if self.state in ("Run", "Home", "Hold:1"):
                    self.alarm(6 if self.state == "Home" else 3)
                self._reset()
            elif self._deaf or (self.state == "Home" and character in "?!~"):
                pass
            elif character == "?":
                self._report()
            elif character == "!":
                self.state = {"Run": "Hold:1", "Idle": "Hold:0"}.get(self.state, self.state)
            elif character == "~":
                self.state = "Run" if self.state == "Hold:0" else self.state
            elif character < "\x80":
                self._input += character
                self._take_lines()
        said, self._said = self._said, []
        return "".join(f"{line}\r\n" for line in said).encode()

    def tick(self) -> bytes:
        return GrblEmulator.feed(self, b"")

    def _reset(self) -> None:
        for motor in self._motors:
            motor.stop()
        self._input, self._deaf, self._owes_ok, self._reports = "", False, False, 0
        self._modes, self._feed = {"motion": 0, "unit": 21, "distance": 90}, 0.0
        self._said.append(_BANNER)
        if self.state == "Alarm":
            self._said.append("[MSG:'$H'|'$X' to unlock]")
        else:
            self.state = "Idle"

    def _run(self) -> None:
        if self.state == "Hold:0":
            return
        self.gimbal.advance()
        for motor in set(self._motors) - set(self.gimbal.motors):
            motor.advance()
        if self.state == "Run" and any(motor.on_switch for motor in self._motors):
            self.alarm(1)
        elif self.state == "Hold:1":
            self.state = "Hold:0"
        elif self.state in ("Run", "Home") and not any(motor.moving for motor in self._motors):
            self.state = "Idle"
        if self.state == "Idle" and self._owes_ok:
            self._said.append("ok")
            self._owes_ok = False
        self._take_lines()

    def _report(self) -> None:
        def listed(values_mm: list[float]) -> str:
            if self.settings[13]:
                return ",".join(f"{value / 25.4:.4f}" for value in values_mm)
            return ",".join(f"{value:.3f}" for value in values_mm)

        machine = [motor.count_deg * scale for motor, scale in self._axes.values()]
        work = [m - o for m, o in zip(machine, self.work_offset_mm, strict=True)]
        place = f"MPos:{listed(machine)}" if int(self.settings[10]) & 1 else f"WPos:{listed(work)}"
        offset = f"|WCO:{listed(self.work_offset_mm)}"
        if self._reports % _REPORTS_PER_OFFSET:
            offset = ""
        self._reports += 1
        self._said.append(f"<{self.state}|{place}|FS:0,0{offset}>")

    def _take_lines(self) -> None:
        while not (self._owes_ok or self.state.startswith("Hold")):
            parts = re.split("[\r\n]", self._input, maxsplit=1)
            if len(parts) == 1:
                return
            line, self._input = re.sub(r"\(.*?\)|;.*|[\0- ]", "", parts[0]).upper(), parts[1]
            self.lines.append(line)
            try:
                self._execute(line)
                if not self._owes_ok:
                    self._said.append("ok")
            except _Refused as refusal:
                self.refusals.append(refusal.args[0])
                self._said.append(f"error:{refusal.args[0]}")

    def _execute(self, line: str) -> None:
        if len(line) > _LONGEST_LINE:
            raise _Refused(_TOO_LONG)
        if line.startswith("$"):
            self._system(line)
        elif line and self.state == "Alarm":
            raise _Refused(_LOCKED)
        elif line:
            self._block(line)

    def _system(self, line: str) -> None:
        if line == "$X":
            if self.state == "Alarm":
                self._said.append("[MSG:Caution: Unlocked]")
                self.state = "Idle"
        elif self.state not in ("Idle", "Alarm"):
            raise _Refused(_NOT_IDLE)
        elif line == "$$":
            self._said += [f"${number}={value:g}" for number, value in self.settings.items()]
        elif line == "$I":
            self._said += ["[VER:1.1h.20190830:thzcal-sim]", "[OPT:V,15,128]"]
        elif line == "$H":
            if not self.settings[22]:
                raise _Refused(_DISABLED)
            for motor in self._motors:
                motor.seek_home()
            self.state, self._owes_ok = "Home", True
        else:
            raise _Refused(_BAD_STATEMENT)

    def _block(self, line: str) -> None:
        codes, words = _words(line)
        modes, feed = self._modes | codes, words.get("F", self._feed)
        named = [letter for letter in self._axes if letter in words]
        if named and modes["motion"] == 1 and not feed:
            raise _Refused(_NO_FEED)
        once = modes.pop("once", None)
        self._modes, self._feed, self._owes_ok = modes, feed, once == 4
        for letter in named:
            (motor, scale), offset_mm = self._axes[letter], self.work_offset_mm["XYZ".index(letter)]
            target_mm = words[letter] * (25.4 if modes["unit"] == 20 else 1)
            if once != 53:
                target_mm += motor.target_deg * scale if modes["distance"] == 91 else offset_mm
            steps_per_mm = self.settings[100 + "XYZ".index(letter)]
            motor.go(round(target_mm * steps_per_mm) / steps_per_mm / scale)
            self.state = "Run"


def _words(line: str) -> tuple[dict[str, int], dict[str, float]]:
    """The G codes by their groups, and the other words by their letters."""
    codes: dict[str, int] = {}
    words: dict[str, float] = {}
    for letter, number in re.findall(r"(.)([-+]?\d*\.?\d*)", line):
        if not letter.isalpha():
            raise _Refused(_NO_LETTER)
        if not re.search(r"\d", number):
            raise _Refused(_BAD_NUMBER)
        if letter == "G" and float(number) in _GROUPS:
            if (group := _GROUPS[int(float(number))]) in codes:
                raise _Refused(_SAME_GROUP)
            codes[group] = int(float(number))
        elif letter not in "XYZFP":
            raise _Refused(_UNSUPPORTED)
        elif letter in words:
            raise _Refused(_REPEATED)
        else:
            words[letter] = float(number)
    return codes, words
