"""Measured cuts through the beams, beside those that the tables predict."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thzcal._antenna.cut_figures import CutFigures, cut_figures
from thzcal._antenna.scan_paths import across_deg, signed
from thzcal._base.arrays import Complexes, Reals, power, ratio
from thzcal._core.outliers import MEDIAN_OF_SQUARE
from thzcal._core.responses import Weights
from thzcal._core.stages import Stage
from thzcal._methods.stray import BLANKS, BeamReadings, offset_line
from thzcal._methods.visits import Visits, strength
from thzcal._pipeline.calibration import with_feed
from thzcal._pipeline.scan_readings import ScanReadings, listed
from thzcal._pipeline.scan_strays import strays_all_on, strays_switched_off
from thzcal._store.tables import matching_beams

FLOOR_DB = -99.0
_STEADY_PHASE = 0.9  # |mean|^2 over the mean power of repeated readings: 18 deg RMS


@dataclass(frozen=True, eq=False, kw_only=True)
class Cut:
    """Powers (M) are against what the beam toward the probe's own direction gives there."""

    beam_deg: Reals
    directions_deg: Reals
    """(M, 2), as read back."""
    angle_deg: Reals
    """(M), rising: the signed theta, or for a crosscut the angle from the beam."""
    wanted_deg: float
    measured: Reals
    predicted: Reals
    noise: float
    """The usual variance of a measured field."""
    stray: float | None
    """The usual power that the blanks show. None where the readings have no phase."""

    @property
    def plane_deg(self) -> float:
        return float(np.median(self.directions_deg[:, 1]))

    @cached_property
    def figures(self) -> tuple[CutFigures, CutFigures]:
        """Measured, and predicted."""
        first, second = (
            cut_figures(self.angle_deg, against_db(each, each.max()), self.wanted_deg)
            for each in (self.measured, self.predicted)
        )
        return first, second


@dataclass(frozen=True, eq=False)
class BeamCuts:
    beam_deg: Reals
    cut: Cut | None
    """In the plane through broadside. None if the positioner could not reach the beam."""
    crosscut: Cut | None

    def levels_db(self, cut: Cut) -> tuple[Reals, Reals]:
        """Measured and predicted, each against its own highest sample in the beam's main cut."""
        assert self.cut
        return (
            against_db(cut.measured, self.cut.measured.max()),
            against_db(cut.predicted, self.cut.predicted.max()),
        )


def against_db(powers: Reals | float, peak: float) -> Reals:
    return np.asarray(10 * np.log10(np.maximum(ratio(powers, peak), 10 ** (FLOOR_DB / 10))))


class CutScan:
    """A run whose frequencies are the tables' own, or the two on either side of it."""

    def __init__(self, readings: ScanReadings) -> None:
        assert readings.run.tables
        self.readings, self.tables = readings, readings.run.tables
        self._setup = readings.run.setup
        beam = self._split(readings.anchor_stage, readings.anchors, readings.column).beams[..., 0]
        steadiness = np.median(ratio(power(beam.mean(1)), power(beam).mean(1)))
        self.has_phase = bool(steadiness > _STEADY_PHASE) and not readings.powers
        self.switches_off = not listed(readings.anchor_stage).enabled.all()
        self.keeps_stray = self._setup.antenna.feed is not None
        self._known_strays: dict[int, dict[int, Complexes]] = {}

    @cached_property
    def strengths(self) -> Reals:
        """(anchors, F)."""
        values = self.readings.anchors.values
        if self.has_phase or self.readings.powers:
            return strength(values, self.readings.powers)
        return strength(power(values), powers=True)

    def beams(self) -> list[BeamCuts]:
        codebook = self.tables.codebook
        cuts: dict[tuple[str, int], Cut] = {}
        for index in self.readings.indices("cut", "crosscut"):
            stage = self.readings.run.stages[index]
            assert stage.codebook
            rows = matching_beams(codebook, stage.codebook.directions_deg)
            for row, cut in zip(rows, self._cuts(index), strict=True):
                cuts[stage.purpose, int(row)] = cut
        return [
            BeamCuts(beam_deg, cuts.get(("cut", row)), cuts.get(("crosscut", row)))
            for row, beam_deg in enumerate(codebook.directions_deg)
        ]

    def _cuts(self, index: int) -> list[Cut]:
        stage, visits = self.readings.run.stages[index], self.readings.stages[index].counted
        assert stage.codebook
        assert stage.views_deg is not None
        beams_deg = stage.codebook.directions_deg
        if stage.purpose == "cut":
            directions_deg = signed(visits.direction_deg, stage.views_deg[0, 1])
            angle_deg = directions_deg[:, 0]
            wanted_deg = signed(beams_deg, stage.views_deg[0, 1])[:, 0]
        else:
            directions_deg, wanted_deg = visits.direction_deg, np.zeros(1)
            angle_deg = across_deg(directions_deg, beams_deg[0])
        order = np.argsort(angle_deg, kind="stable")
        visits, weights = visits[order], self._weights(stage)
        fields = self._fields(visits.direction_deg) / self._anchor_field
        predicted = power(fields @ weights.values[0, :-BLANKS].T)
        measured = self._measured(index)[order]
        noise, stray = self._noise_and_stray(stage, visits)
        return [
            Cut(
                beam_deg=beam_deg,
                directions_deg=directions_deg[order],
                angle_deg=angle_deg[order],
                wanted_deg=float(wanted_deg[beam]),
                measured=measured[:, beam],
                predicted=predicted[:, beam],
                noise=float(noise[beam]),
                stray=stray,
            )
            for beam, beam_deg in enumerate(beams_deg)
        ]

    def _weights(self, stage: Stage) -> Weights:
        """Of the stage's beams, and then of its blanks."""
        return with_feed(self.tables.responses_at(stage.settings), self._setup).as_beams()

    def _fields(self, directions_deg: Reals) -> Complexes:
        setup = self._setup
        return setup.probe.seen_from(setup.antenna, setup.frequency_hz, directions_deg)

    @cached_property
    def _anchor_field(self) -> float:
        toward = self._fields(np.array([self._setup.probe.direction_deg]))[0]
        return float(abs(toward @ self._weights(self.readings.anchor_stage).values[0, 0]))

    def _strays(self, column: int) -> dict[int, Complexes]:
        """By stage: what to subtract from each of its views' readings (M)."""
        if column not in self._known_strays:
            indices, stages = self.readings.indices("cut", "crosscut"), self.readings.run.stages
            visits = [self.readings.stages[index].counted for index in indices]
            reads = [
                self._scaled(stages[i], v, column) for i, v in zip(indices, visits, strict=True)
            ]
            if self.switches_off:
                found = strays_switched_off(reads)
            else:
                fields = [self._fields(each.direction_deg) / self._anchor_field for each in visits]
                found = strays_all_on(reads, [self._weights(stages[i]) for i in indices], fields)
            self._known_strays[column] = dict(zip(indices, found, strict=True))
        return self._known_strays[column]

    def _split(self, stage: Stage, visits: Visits, column: int) -> BeamReadings:
        return BeamReadings.of(visits.values[..., column], listed(stage))

    def _measured(self, index: int) -> Reals:
        """(M, B) at the tables' frequency."""
        band_hz = self.readings.run.frequency_hz
        shares = [np.interp(self._setup.frequency_hz, band_hz, row) for row in np.eye(len(band_hz))]
        return np.asarray(sum(share * self._powers(index, c) for c, share in enumerate(shares)))

    def _powers(self, index: int, column: int) -> Reals:
        stage, visits = self.readings.run.stages[index], self.readings.stages[index].counted
        read = self._scaled(stage, visits, column)
        if self.readings.powers:
            lowest = np.minimum(read.blanks.real.min(1), read.beams.real.min((1, 2)))
            offset = read.stray.real if self.switches_off else offset_line(visits.row, lowest)
            return np.asarray(read.beams.real.mean(1) - offset[:, None])
        beams = read.beams
        if self.has_phase and not self.keeps_stray:
            beams = beams - self._strays(column)[index][:, None, None]
        # Magnitudes, which the receiver's phase noise leaves alone.
        return np.asarray(np.abs(beams).mean(1) ** 2)

    def _scaled(self, stage: Stage, visits: Visits, column: int) -> BeamReadings:
        """With the gain's drift taken out, and against the first anchor's beam."""
        anchor = self._split(self.readings.anchor_stage, self.readings.anchors[:1], column)
        gain = self.readings.gain(visits.row, self.strengths)[:, column, None, None]
        if not self.readings.powers:
            beam = anchor.beams - anchor.stray if self.has_phase else anchor.beams
            scale = np.sqrt(gain) * np.abs(beam).mean()
            return self._split(stage, replace(visits, values=visits.values / scale), column)
        # The gain does not act on the offset, so most of that is taken out first.
        least = visits.values[..., column].real.min()
        scale = gain * (anchor.beams.real.mean() - anchor.blanks.real.min())
        return self._split(stage, replace(visits, values=(visits.values - least) / scale), column)

    def _noise_and_stray(self, stage: Stage, visits: Visits) -> tuple[Reals, float | None]:
        read = self._scaled(stage, visits, self.readings.column)
        if self.readings.powers:
            read = replace(read, beams=np.sqrt(read.beams.real))
        noise = np.median(read.scatter, axis=0) / MEDIAN_OF_SQUARE / read.beams.shape[1]
        return noise, float(np.median(power(read.stray))) if self.has_phase else None
