"""A conversation with an analyzer: each setting is read back, and noted so as to be put back."""

import logging
import re
from typing import Annotated, ClassVar

import pyvisa
from pydantic import Field, PlainValidator

from thzcal._base.exceptions import BenchFault
from thzcal_drivers._analyzers.parameter import Parameter
from thzcal_drivers._options import Hertz, Options, Seconds
from thzcal_drivers._visa import Link

log = logging.getLogger("thzcal")

_NO_ERROR = re.compile(r'[+-]?0\s*(,.*)?|"?no error"?', re.IGNORECASE)
_OPTIONAL_WAIT_S = 1.5
_WORDS = {"ON": "1", "OFF": "0"}


class AnalyzerOptions(Options):
    resource: str
    visa: str = "@py"
    channel: int = Field(1, ge=1)
    parameter: Annotated[Parameter, PlainValidator(Parameter.parse)] = Parameter("S21")
    if_bandwidth: Hertz | None = None
    averages: int = Field(1, ge=1, le=65_536)
    timeout: Seconds = Field(5.0, gt=0)


class ScpiSession:
    """In commands, # stands for the channel."""

    makers: ClassVar[tuple[str, ...]]
    clear_errors = "*CLS"

    def __init__(self, options: AnalyzerOptions) -> None:
        self.options = options
        self.identity = ""
        self._link: Link | None = None
        self._in_step = True
        self._found: dict[str, str] = {}
        self._unanswered: set[str] = set()

    def reconnect(self) -> None:
        """A late reply would answer the next query, so only a new connection can be trusted."""
        self._reopen()
        identity = self.link.identify().rpartition("100 Connection accepted")[2].strip()
        if not identity.upper().startswith(self.makers):
            fault = BenchFault if identity.count(",") >= 3 and not self.identity else ValueError
            raise fault(
                f"{self.options.resource} is '{identity[:80]}', which this driver is not for"
            )
        self.identity = identity
        self.write(self.clear_errors)
        self._in_step = True

    def close(self) -> None:
        try:
            for last_try in (False, True) if self._found else ():
                try:
                    if last_try or not self._in_step or self._link is None:
                        self.reconnect()
                    self._restore()
                    break
                except Exception:
                    if last_try:
                        raise
        finally:
            self._found = {}
            if self._link:
                self._link.close()
            self._link = None

    def as_found(self, setting: str, reply: str) -> str:
        """The value that puts a setting back, from the reply that showed it."""
        return reply.replace(", ", ",").replace(",+", ",")

    @property
    def link(self) -> Link:
        if self._link is None:
            raise ConnectionError("it is not connected")
        return self._link

    def write(self, command: str) -> None:
        self.link.write(self._addressed(command))

    def query(self, command: str) -> str:
        return self.link.query(self._addressed(command))

    def wait_for(self, command: str) -> None:
        if (reply := self.query(command)).lstrip("+") != "1":
            raise ValueError(f"it answered {reply[:40]!r} to {command}")

    def ask(self, query: str) -> str | None:
        """A query that some models or firmware may lack."""
        if query in self._unanswered:
            return None
        self.check_errors()  # silence leads to a new connection, which would clear them
        for _ in range(2):  # one silence may be the link's fault
            self.link.wait_up_to(min(_OPTIONAL_WAIT_S, self.options.timeout))
            try:
                return self.query(query)
            except pyvisa.VisaIOError:
                self.reconnect()
                self._in_step = False
            finally:
                if self._link:
                    self._link.wait_up_to(self.options.timeout)
        self._unanswered.add(query)
        return None

    def remember(self, setting: str) -> None:
        if setting not in self._found and (reply := self.ask(f"{setting}?")) is not None:
            if not re.fullmatch(r"""[\w.,+\- ]+|'[ -~]*'|"[ -~]*\"""", reply, re.ASCII):
                raise ValueError(f"it answered {reply[:40]!r} to {setting}?")
            self._found[setting] = self.as_found(setting, reply)

    def change(self, setting: str, value: str) -> None:
        """Set, read back, and remember how to put back."""
        self.remember(setting)
        self.write(f"{setting} {value}")
        reply = self.ask(f"{setting}?")
        if reply is None:
            self.check_errors()
            log.warning("The analyzer does not report %s, so it is not restored.", setting)
        elif not agree(self.as_found(setting, reply), value):
            raise ValueError(f"it has {self._addressed(setting)} at {reply[:40]}, not {value}")

    def check_errors(self) -> None:
        if not _NO_ERROR.fullmatch(reply := self.query("SYST:ERR?")):
            raise ValueError(f"it reports {reply[:120]}")

    def _addressed(self, command: str) -> str:
        header, space, arguments = command.partition(" ")
        return header.replace("#", str(self.options.channel)) + space + arguments

    def _reopen(self) -> None:
        if self._link:
            self._link.close()
        self._link = None
        self._link = self._open_link()

    def _open_link(self) -> Link:
        options = self.options
        return Link(options.resource, options.visa, options.timeout, "analyzer.resource")

    def _restore(self) -> None:
        for setting, value in reversed(self._found.items()):
            self.write(f"{setting} {value}")
        self.check_errors()


def agree(reply: str, value: str) -> bool:
    reply, value = (_WORDS.get(text, text) for text in (reply.upper().strip("'\""), value.upper()))
    try:
        return abs(float(reply) - float(value)) <= 1e-6 * abs(float(value))
    except ValueError:
        return bool(reply) and (
            reply.startswith(value) or (value.startswith(reply) and len(reply) > 2)
        )
