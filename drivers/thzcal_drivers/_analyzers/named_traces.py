"""For families whose traces have names.

A user's trace cannot be trusted to give its own parameter: it may hold an equation or a transform,
and a PNA lists it by its title. So the driver adds a trace that is not displayed, and removes it.
"""

import re
from abc import abstractmethod

from thzcal_drivers._analyzers.parameter import Parameter
from thzcal_drivers._analyzers.scpi import ScpiAnalyzer

_SELECTION = "CALC#:PAR:SEL"


class NamedTraceAnalyzer(ScpiAnalyzer):
    catalogue_query: str
    select_quickly = ""
    """What to add to a selection so that the display is not drawn again."""
    _own_trace: str | None = None
    _users_trace: str | None = None

    @abstractmethod
    def definition(self, name: str, parameter: Parameter) -> str:
        """The command that adds a trace."""

    def select_trace(self, parameter: Parameter) -> None:
        name = f"thzcal_{self.options.channel}_{parameter.name}{parameter.over}"
        if self._users_trace is None:
            self._users_trace = self._selected()
        self._own_trace = name
        self._remove_own_trace()  # left by a broken link, or by a run that was killed
        self.write(self.definition(name, parameter))
        self.selecting = f"{_SELECTION} '{name}'{self.select_quickly}"

    def restore_traces(self) -> None:
        if self._own_trace:
            self._remove_own_trace()
        if self._users_trace and self._users_trace != self._own_trace:
            quote = '"' if "'" in self._users_trace else "'"
            self.write(f"{_SELECTION} {quote}{self._users_trace}{quote}")

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._own_trace = self._users_trace = None

    def _selected(self) -> str:
        """The name of the selected trace; empty if there is none, or it cannot be sent back."""
        query = f"{_SELECTION}?"
        name = self._text(query, reply=self.ask(query) or "")
        if not name:
            self.write(self.clear_errors)  # having no selection may count as an error
        return name if name.isascii() else ""

    def _remove_own_trace(self) -> None:
        # Titles may hold commas, so the list cannot be read as pairs.
        listed = self._text(self.catalogue_query, reply=self.query(self.catalogue_query))
        if self._own_trace in [part.strip() for part in listed.split(",")]:
            self.write(f"{_SELECTION} '{self._own_trace}'")  # a PNA deletes only with a selection
            self.write(f"CALC#:PAR:DEL '{self._own_trace}'")

    def _text(self, query: str, reply: str) -> str:
        """Without its quotes. Bytes beyond ASCII are a user's words only if they come twice."""
        match = re.fullmatch(r"""'(.*)'|"(.*)"|([\w ,./+-]*)""", reply, re.ASCII)
        if not match or not (reply.isascii() or self.query(query) == reply):
            raise ValueError(f"it named its traces in a garbled way: {reply[:60]!r}")
        return "".join(match.groups(""))
