"""Finding a driver by name. Only commands that drive a bench come here."""

import importlib
import inspect
import sys
from importlib.metadata import entry_points
from typing import Any, Literal

from thzcal._base.exceptions import InputError
from thzcal._base.text import suggestion
from thzcal._bench.bench import Bench
from thzcal._bench.setup import feed_as_dict
from thzcal._core.protocols import lacking_methods

Role = Literal["analyzer", "board", "positioner"]


def driver_class(bench: Bench, role: Role) -> tuple[Any, dict[str, Any]]:
    """The class, and the keyword arguments for it."""
    section = getattr(bench.file, role)
    if section is None:
        raise InputError(
            f'{bench.path}: add a section [{role}], with driver = "sim" to try things out'
        )
    name, options = section.driver.strip(), dict(section.model_extra)
    place = f"{bench.path}: {role}.driver"
    registered = entry_points(group=f"thzcal.{role}s")
    short = name.lower().replace("_", "-")
    if ":" not in name and not {name, short} & registered.names:
        raise InputError(f"{place}: '{name}' is unknown; {suggestion(short, registered.names)}")
    try:
        if ":" in name:
            # A lab's module may lie beside its bench file, but never hides an installed one.
            if (folder := str(bench.path.resolve().parent)) not in sys.path:
                sys.path.append(folder)
            module, _, attribute = name.partition(":")
            kind = getattr(importlib.import_module(module), attribute)
        else:
            kind = registered[name if name in registered.names else short].load()
    except Exception as error:
        raise InputError(f"{place}: '{name}' cannot be loaded ({error})") from None
    missing = lacking_methods(kind, role)
    if missing and (inspect.isclass(kind) or not callable(kind)):
        raise InputError(f"{place}: '{name}' has no method {missing}")
    try:
        inspect.signature(kind).bind(**options)
    except TypeError as error:
        raise InputError(f"{bench.path}: [{role}] does not suit '{name}': {error}") from None
    return kind, options


def description(bench: Bench) -> dict[str, Any]:
    """What a driver's optional `prepare` is told. docs/how-to/drivers.md lists the keys."""
    setup, shifter = bench.setup, bench.file.shifter
    facts: dict[str, Any] = {
        "positions_m": setup.geometry.positions_m,
        "shape": setup.geometry.shape,
        "frequency_hz": setup.frequency_hz,
        "bits": shifter.bits,
        "volts": shifter.volts and (shifter.volts.min, shifter.volts.max),
        "can_switch_off": shifter.can_switch_off,
        "probe_distance_m": setup.probe.distance_m,
        "probe_direction_deg": setup.probe.direction_deg,
        "folder": bench.path.resolve().parent,
        "simulation": bench.file.simulation,
    }
    if setup.antenna.groups:
        facts["controls"] = setup.antenna.groups.control.copy()
    if shifter.multiplier > 1:
        facts["multiplier"] = shifter.multiplier
    if setup.converter:
        facts["lo_hz"] = setup.converter.lo_hz
    if setup.antenna.feed:
        facts["feed"] = feed_as_dict(setup.antenna.feed)
    if pair := setup.controls.pair:
        facts["kind"] = pair.kind
    if gain := bench.file.gain:
        facts["gain_bits"] = gain.bits
        facts["gain_volts"] = gain.volts and (gain.volts.min, gain.volts.max)
    return facts
