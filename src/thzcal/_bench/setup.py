"""All that the analysis needs to know about a bench. Runs and tables carry a copy."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from thzcal._antenna.directivity import Antenna
from thzcal._antenna.elements import Cosine, Element, Isotropic, Tabulated
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.probe import Probe
from thzcal._base.arrays import Reals
from thzcal._core.controls import Controls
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

    @property
    def geometry(self) -> Geometry:
        return self.antenna.geometry

    @property
    def controls(self) -> Controls:
        return self.shifter.controls

    def as_dict(self) -> dict[str, Any]:
        """Plain values, in SI units. The keys are part of the file formats."""
        curve = self.shifter.curve
        return {
            "unit": asdict(self.unit),
            "array": {
                "shape": self.geometry.shape,
                "positions_m": self.geometry.positions_m.tolist(),
                "element": _element_as_dict(self.antenna.element),
            },
            "frequency_hz": self.frequency_hz,
            "band_hz": self.band_hz,
            "shifter": {
                "bits": self.controls.bits,
                "direction": self.shifter.direction,
                "loss_variation_db": self.shifter.loss_variation_db,
                "curve": curve
                and {
                    "settings": curve.settings.tolist(),
                    "frequency_hz": curve.frequency_hz.tolist(),
                    **complex_as_dict(curve.values),
                },
            },
            "probe": asdict(self.probe),
            "tolerance": asdict(self.tolerance) | {"beams_deg": self.tolerance.beams_deg.tolist()},
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        array, shifter, probe, limits = (
            saved[k] for k in ("array", "shifter", "probe", "tolerance")
        )
        shape = array["shape"] and (array["shape"][0], array["shape"][1])
        geometry = Geometry(np.array(array["positions_m"], float), shape)
        if curve := shifter["curve"]:
            axes = (np.array(curve[axis], float) for axis in ("settings", "frequency_hz"))
            curve = Curve(next(axes), next(axes), complex_from_dict(curve))
        return cls(
            Antenna(geometry, _element_from_dict(array["element"])),
            float(saved["frequency_hz"]),
            Shifter(
                Controls(shifter["bits"]), shifter["direction"], shifter["loss_variation_db"], curve
            ),
            Unit(**saved["unit"]),
            saved["band_hz"] and (saved["band_hz"][0], saved["band_hz"][1]),
            Probe(**probe | {"direction_deg": tuple(probe["direction_deg"])}),
            Tolerance(**limits | {"beams_deg": np.array(limits["beams_deg"], float)}),
        )


def nullable(values: Reals) -> Any:
    """Nested lists with None for NaN, which JSON lacks."""
    blank = np.isnan(values)
    return np.where(blank, None, values).tolist() if blank.any() else values.tolist()  # type: ignore[call-overload]


def complex_as_dict(values: Reals) -> dict[str, Any]:
    return {"re": nullable(values.real), "im": nullable(values.imag)}


def complex_from_dict(saved: dict[str, Any]) -> Reals:
    return np.asarray(np.array(saved["re"], float) + 1j * np.array(saved["im"], float))


def _element_as_dict(element: Element) -> dict[str, Any]:
    if isinstance(element, Tabulated):
        names = ("theta_rad", "phi_rad", "power")
        return {"kind": "table", **{name: getattr(element, name).tolist() for name in names}}
    if isinstance(element, Cosine):
        return {"kind": "cosine", "exponent": element.exponent}
    return {"kind": "isotropic"}


def _element_from_dict(saved: dict[str, Any]) -> Element:
    if saved["kind"] == "table":
        return Tabulated(*(np.array(saved[k], float) for k in ("theta_rad", "phi_rad", "power")))
    return Cosine(saved["exponent"]) if saved["kind"] == "cosine" else Isotropic()
