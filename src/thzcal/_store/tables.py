"""A unit's tables, with the responses that they were made from. tables_file.py stores them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.geometry import unit_vectors
from thzcal._antenna.reach import check_reach
from thzcal._base.arrays import Mask, Reals, known_mean, power
from thzcal._bench.setup import Setup
from thzcal._core.modelled import Modelled
from thzcal._core.responses import Responses
from thzcal._core.stages import Codebook
from thzcal._diagnosis.faults import dim_elements
from thzcal._tables.matching import Matcher
from thzcal._tables.nearest import Choices, PhaseTable
from thzcal._tables.pair_models import model_of, responses_at
from thzcal._tables.search import best_columns


def matching_beams(codebook: Codebook, directions_deg: Reals) -> Reals:
    """For each direction its row in the codebook, or -1."""

    def keys(directions: Reals) -> list[bytes]:
        return [row.tobytes() for row in unit_vectors(directions).round(7) + 0.0]

    rows = {key: row for row, key in enumerate(keys(codebook.directions_deg))}
    return np.array([rows.get(key, -1) for key in keys(directions_deg)], int)


@dataclass(frozen=True, eq=False)
class TableSet:
    setup: Setup
    settings: Reals
    responses: Responses
    """The likeliest responses at the table's frequency."""
    flagged: dict[int, str]
    codebook: Codebook
    origin: dict[str, Any]
    """The run's checksum, date and method, and how the unit did."""
    modelled: Modelled | None = None
    """None if every state was measured."""

    @property
    def read_by(self) -> str | None:
        """The method that read the states, which for a quick run is not the run's own name."""
        return self.origin.get("read_by", self.origin.get("method"))

    @cached_property
    def choices(self) -> Choices:
        """What each setting radiates, so a feed's path is in every table that is made of them."""
        incident = self.setup.antenna.incident(self.responses.frequency_hz)[0]
        values = self.responses.values[0] * incident[:, None]
        if pair := self.setup.controls.pair:  # only to say what the phases allow
            states, _ = model_of(pair, self.settings, self.responses).phase_states()
            return Choices.of(self.settings[states], values[:, states], analog=False)
        return Choices.of(self.settings, values, self.setup.controls.can_follow(len(self.settings)))

    @cached_property
    def _matcher(self) -> Matcher | None:
        """With two controls, it makes the tables."""
        antenna, pair = self.setup.antenna, self.setup.controls.pair
        if not pair:
            return None
        return Matcher(
            model_of(pair, self.settings, self.responses),
            amplitudes=antenna.amplitudes(),
            incident=antenna.incident(self.responses.frequency_hz)[0],
            healthy=~np.isin(np.arange(antenna.channels.size), list(self.flagged)),
            tapered=antenna.taper is not None,
            shape=None if antenna.groups else antenna.geometry.shape,
        )

    def responses_at(self, settings: Reals) -> Responses:
        """At each element's own settings (N, B)."""
        return responses_at(self.responses, self.settings, settings, self.setup.controls)

    @property
    def unmeasured(self) -> Mask:
        return np.asarray(np.isnan(self.responses.values[0]).all(1))

    @cached_property
    def dim(self) -> Mask:
        """The cells of a surface whose responses were too faint to judge."""
        antenna, values = self.setup.antenna, self.responses.values[0]
        if antenna.feed is None:
            return np.zeros(len(values), bool)
        dof = np.maximum((~np.isnan(values)).sum(1) - 1, 1)
        swing = np.nansum(power(values - known_mean(values)[:, None]), 1) / dof
        noise = known_mean(self.responses.full(self.responses.errors.random)[0])
        return dim_elements(swing, noise, dof, ~self.unmeasured, antenna.illumination)

    @cached_property
    def phase_table(self) -> PhaseTable:
        count, matcher = self.setup.controls.table_phases, self._matcher
        table = matcher.phase_table(count) if matcher else PhaseTable.of(self.choices, count)
        blank = np.where(self.unmeasured, np.nan, 1.0)[:, None]
        return replace(
            table, settings=table.settings * blank, achieved_rad=table.achieved_rad * blank
        )

    def with_antenna(self, antenna: Antenna) -> Self:
        """The responses are readings over the probe's factor, and own patterns are part of that:
        h_new = h_old factor_old / factor_new, with the probe that the tables were made with."""
        old, responses = self.setup.antenna, self.responses
        if old.patterns is not antenna.patterns:
            before, after = (
                self.setup.probe.factor(each, responses.frequency_hz) for each in (old, antenna)
            )
            responses = responses.scaled((before / after)[..., None])
        return replace(self, setup=replace(self.setup, antenna=antenna), responses=responses)

    def for_beams(self, directions_deg: Reals) -> Self:
        """With a codebook for these directions, which keeps the beams that it already has."""
        rows = matching_beams(self.codebook, directions_deg)
        settings = np.empty((len(rows), self.setup.channels.size))
        settings[rows >= 0] = self.codebook.settings[rows[rows >= 0]]
        if (rows < 0).any():
            check_reach(self.setup.antenna, directions_deg[rows < 0], self.setup.frequency_hz)
            beams = Beams(self.setup.antenna, directions_deg[rows < 0], self.setup.frequency_hz)
            if self._matcher:
                chosen = self._matcher.beams(beams.ideal_weights)
            else:
                chosen = self.choices.settings[best_columns(beams, self.choices)]
            settings[rows < 0] = np.where(self.unmeasured, np.nan, chosen)
        return replace(self, codebook=Codebook(directions_deg, settings, self.setup.frequency_hz))
