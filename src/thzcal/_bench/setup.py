"""All that the analysis needs to know about a bench. Runs and tables carry a copy."""

import base64
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from thzcal._antenna.coupled import Coupled, Unknown
from thzcal._antenna.directivity import Antenna
from thzcal._antenna.elements import Cosine, Element, Isotropic, Tabulated
from thzcal._antenna.feed import Feed
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.groups import Groups
from thzcal._antenna.own_patterns import Patterns
from thzcal._antenna.probe import Probe
from thzcal._base.arrays import Complexes, Indices, Reals
from thzcal._base.exceptions import InputError
from thzcal._base.options import validated
from thzcal._bench.stored_setup import (
    StoredElement,
    StoredFeed,
    StoredPair,
    StoredPatterns,
    StoredSetup,
)
from thzcal._core.controls import Controls
from thzcal._core.converter import Converter
from thzcal._core.pair import Control, Pair
from thzcal._core.shifter import Curve, Shifter
from thzcal._verdict.limits import Tolerance

DEFAULT_BEAMS_DEG = np.array([[0.0, 0.0], [30, 0], [20, 125], [40, 250]])


@dataclass(frozen=True)
class Unit:
    serial: str | None = None
    operator: str | None = None
    temperature: str | None = None
    notes: str | None = None


@dataclass(frozen=True, eq=False)
class Setup:
    antenna: Antenna
    frequency_hz: float
    shifter: Shifter
    unit: Unit = field(default_factory=Unit)
    band_hz: tuple[float, float] | None = None
    """The band over which the loss is judged; None for the table's frequency alone."""
    probe: Probe = field(default_factory=Probe)
    tolerance: Tolerance = field(default_factory=lambda: Tolerance(DEFAULT_BEAMS_DEG))
    converter: Converter | None = None
    """A run's readings and frequencies are those before it, at the probe."""
    wiring: tuple[int, ...] | None = None
    """Entry n is where element n's setting stands among those that the board is given."""

    @property
    def driven(self) -> Indices:
        """The element that each of the board's settings drives."""
        return np.argsort(self.wiring) if self.wiring else np.arange(self.channels.size)

    @property
    def geometry(self) -> Geometry:
        return self.antenna.geometry

    @property
    def channels(self) -> Geometry:
        """The elements, or the groups of them that share a control."""
        return self.antenna.channels

    @property
    def controls(self) -> Controls:
        return self.shifter.controls

    def known_gains(self, frequency_hz: Reals) -> Complexes:
        """(F, N): what any feed and the path to the probe multiply each response by."""
        to_probe = self.probe.factor(self.antenna, frequency_hz)
        return np.asarray(self.antenna.incident(frequency_hz) * to_probe)

    def as_dict(self) -> dict[str, Any]:
        """Plain values, in SI units. The keys are part of the file formats."""
        unit, curve, probe, limits = self.unit, self.shifter.curve, self.probe, self.tolerance
        groups, taper, pair = self.antenna.groups, self.antenna.taper, self.controls.pair
        return {
            "unit": {
                "serial": unit.serial,
                "operator": unit.operator,
                "temperature": unit.temperature,
                "notes": unit.notes,
            },
            "array": {
                "shape": self.geometry.shape,
                "positions_m": self.geometry.positions_m.tolist(),
                "element": _element_as_dict(self.antenna.element),
                "patterns": _patterns_as_dict(self.antenna.patterns),
                "wiring": self.wiring and list(self.wiring),
                "groups": groups and {"kind": groups.kind, "control": groups.control.tolist()},
                "taper": None if taper is None else taper.tolist(),
            },
            "frequency_hz": self.frequency_hz,
            "band_hz": self.band_hz,
            "converter": self.converter and asdict(self.converter),
            "feed": feed_as_dict(self.antenna.feed),
            "shifter": {
                "bits": self.controls.bits,
                "multiplier": self.controls.multiplier,
                "pair": pair and asdict(pair),
                "feedthrough_db": self.shifter.feedthrough_db,
                "direction": self.shifter.direction,
                "loss_variation_db": self.shifter.loss_variation_db,
                "curve": curve
                and {
                    "settings": curve.settings.tolist(),
                    "frequency_hz": curve.frequency_hz.tolist(),
                    **complex_as_dict(curve.values),
                },
            },
            "probe": {
                "distance_m": probe.distance_m,
                "direction_deg": probe.direction_deg,
                "uncertainty_m": probe.uncertainty_m,
                "polarisation_rad": probe.polarisation_rad,
                "inverts_phase": probe.inverts_phase,
            },
            "tolerance": {
                "beams_deg": limits.beams_deg.tolist(),
                "max_loss": limits.max_loss,
                "max_sigma_rad": limits.max_sigma_rad,
                "max_gain_loss_db": limits.max_gain_loss_db,
                "max_sidelobe_db": limits.max_sidelobe_db,
                "max_flagged": limits.max_flagged,
                "against": limits.against,
            },
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """Raises ValueError, naming the key, for what no thzcal would have written."""
        try:
            stored = validated(StoredSetup, saved, "setup")
        except InputError as error:
            raise ValueError(str(error)) from None
        array, shifter, limits = stored.array, stored.shifter, stored.tolerance
        curve = None
        if shifter.curve:
            curve = Curve(
                settings=np.array(shifter.curve.settings),
                frequency_hz=np.array(shifter.curve.frequency_hz),
                values=complex_from_dict(dict(shifter.curve)),
            )
        geometry = Geometry(np.array(array.positions_m), array.shape)
        groups = None
        if array.groups:
            groups = Groups(np.array(array.groups.control), array.groups.kind)
        return cls(
            antenna=Antenna(
                geometry,
                _element_from(array.element),
                _patterns_from(array.patterns),
                taper=None if array.taper is None else np.array(array.taper),
                groups=groups,
                feed=_feed_from(stored.feed),
            ),
            frequency_hz=stored.frequency_hz,
            shifter=Shifter(
                Controls(
                    shifter.bits, multiplier=shifter.multiplier, pair=_pair_from(shifter.pair)
                ),
                shifter.direction,
                shifter.loss_variation_db,
                curve,
                shifter.feedthrough_db,
            ),
            unit=Unit(**dict(stored.unit)),
            band_hz=stored.band_hz,
            wiring=array.wiring,
            converter=Converter(**dict(stored.converter)) if stored.converter else None,
            probe=Probe(**dict(stored.probe)),
            tolerance=Tolerance(
                np.array(limits.beams_deg), **limits.model_dump(exclude={"beams_deg"})
            ),
        )


def nullable(values: Reals) -> Any:
    """Nested lists with None for NaN, which JSON lacks."""
    blank = np.isnan(values)
    return np.where(blank, None, values).tolist() if blank.any() else values.tolist()  # type: ignore[call-overload]


def complex_as_dict(values: Reals) -> dict[str, Any]:
    return {"re": nullable(values.real), "im": nullable(values.imag)}


def complex_from_dict(saved: dict[str, Any]) -> Reals:
    return np.asarray(np.array(saved["re"], float) + 1j * np.array(saved["im"], float))


def _pair_from(stored: StoredPair | None) -> Pair | None:
    if stored is None:
        return None
    return Pair(stored.kind, Control(**dict(stored.first)), Control(**dict(stored.second)))


def _element_as_dict(element: Element) -> dict[str, Any]:
    if isinstance(element, Unknown):
        return {"kind": "unknown", "cell_gain": element.cell_gain}
    if isinstance(element, Coupled):
        return _element_as_dict(element.mean) | {"coupled": True}
    if isinstance(element, Tabulated):
        names = ("theta_rad", "phi_rad", "power")
        return {"kind": "table", **{name: getattr(element, name).tolist() for name in names}}
    if isinstance(element, Cosine):
        return {"kind": "cosine", "exponent": element.exponent}
    return {"kind": "isotropic"}


def _element_from(stored: StoredElement) -> Element:
    if stored.kind == "unknown":
        return Unknown(stored.cell_gain)
    if stored.coupled:
        return Coupled(_element_from(stored.model_copy(update={"coupled": False})))
    if stored.kind == "table":
        return Tabulated(
            np.array(stored.theta_rad), np.array(stored.phi_rad), np.array(stored.power)
        )
    return Cosine(stored.exponent) if stored.kind == "cosine" else Isotropic()


def feed_as_dict(feed: Feed | None) -> dict[str, Any] | None:
    if feed is None:
        return None
    return {
        "distance_m": feed.distance_m,
        "direction_deg": feed.direction_deg,
        "pattern": _element_as_dict(feed.pattern),
    }


def _feed_from(stored: StoredFeed | None) -> Feed | None:
    if stored is None:
        return None
    return Feed(stored.distance_m, stored.direction_deg, _element_from(stored.pattern))


def _patterns_as_dict(patterns: Patterns | None) -> dict[str, Any] | None:
    if patterns is None:
        return None
    arrays = patterns.as_arrays()
    packed = base64.b64encode(arrays.pop("local").astype("<c8").tobytes()).decode()
    return {name: array.tolist() for name, array in arrays.items()} | {"local": packed}


def _patterns_from(stored: StoredPatterns | None) -> Patterns | None:
    if stored is None:
        return None
    axes: tuple[list[Any], ...] = (
        stored.frequency_hz,
        stored.theta_rad,
        stored.phi_rad,
        stored.positions_m,
    )
    local = np.frombuffer(base64.b64decode(stored.local), "<c8").reshape(*map(len, axes), -1)
    return Patterns.from_arrays(dict(stored) | {"local": local})
