"""Responses that a caller holds in memory: a complex array, or scikit-rf networks."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from thzcal._base.arrays import Reals
from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._readers.ports import (
    Ports,
    element_ports,
    is_series,
    port_name,
    ports_in,
    ports_left_out,
)
from thzcal._readers.sweeps import Hints, Source, Sweeps

_INVALID = 1e30  # analyzers mark a missing value with 9.91E37

Placed = tuple[int | None, float, Any]
"""A network, with its element (None if its ports are the elements, or it stands for all) and its
setting."""


def source_in_memory(
    responses: Any, settings: Reals, frequency_hz: Reals | None, hints: Hints
) -> Source:
    """`settings` (K) label the last axis, and `frequency_hz` that of an array's frequencies."""
    if not _holds_networks(responses):
        if hints.parameter is not None:
            raise InputError("parameter= chooses among the paths of networks, and this is an array")
        return _from_array(responses, settings, frequency_hz, hints)
    if frequency_hz is not None:
        raise InputError("networks bring their own frequencies; leave out frequencies=")
    return _from_networks(_placed(responses, settings), hints)


def _is_network(item: object) -> bool:
    return all(hasattr(item, name) for name in ("f", "s", "nports"))


def _holds_networks(item: Any, depth: int = 0) -> bool:
    if _is_network(item) or isinstance(item, Mapping) or hasattr(item, "ntwk_set"):
        return True
    is_list = isinstance(item, list | tuple) or getattr(item, "dtype", None) == np.dtype(object)
    return is_list and depth < 2 and any(_holds_networks(first, depth + 1) for first in item[:1])


def _from_array(
    responses: Any, settings: Reals, frequency_hz: Reals | None, hints: Hints
) -> Source:
    assert hints.elements
    try:
        given = np.ma.asarray(responses)
    except (TypeError, ValueError) as error:
        raise InputError(f"they are neither an array nor networks ({error})") from None
    if not np.iscomplexobj(given):
        raise InputError(
            f"they must be complex, not {given.dtype}. From phases in degrees, make them with "
            "amplitude * np.exp(1j * np.radians(phase))"
        )
    check_limit("values", given.size, "their size")
    wanted: tuple[int, ...] = (hints.elements, len(settings))
    if frequency_hz is not None:
        wanted = (len(frequency_hz), *wanted)
    has_repeats = frequency_hz is not None and given.ndim == 4
    if given.shape[has_repeats:] != wanted or not given.size:
        raise InputError(_misfit(given.shape, wanted))
    values = np.ma.filled(given.astype(complex), np.nan).reshape(-1, *((1, *wanted)[-3:]))
    values[~(np.abs(values) < _INVALID)] = np.nan
    repeat, element, state = np.indices((len(values), *wanted[-2:])).reshape(3, -1)
    sweeps = Sweeps(
        np.array([hints.frequency_hz]) if frequency_hz is None else frequency_hz,
        np.moveaxis(values, 1, -1).reshape(len(element), -1),
        ["the array"] * len(element),
        element=element,
        setting=settings[state],
        repeat=repeat if has_repeats else None,
    )
    return Source([sweeps], "an array")


def _misfit(shape: tuple[int, ...], wanted: tuple[int, ...]) -> str:
    axes = ("frequencies", "elements", "settings")[-len(wanted) :]
    advice = "Check array=, bits= and settings="
    if shape[-2:] == wanted[-2:] and len(wanted) == 2:
        advice = (
            "Give frequencies= for (frequencies, elements, settings), with any repeats in front"
        )
    elif sorted(shape) == sorted(wanted):
        advice = "Transpose them"
    return f"their shape is {shape}, where ({', '.join(axes)}) would be {wanted}. {advice}"


def _placed(responses: Any, settings: Reals) -> list[Placed]:
    if _is_network(responses):
        responses = [responses]
        settings = settings[:1]
    if isinstance(responses, Mapping):
        return [_keyed(key, network) for key, network in responses.items()]
    items = list(responses)
    stated = [getattr(item, "params", None) or {} for item in items]
    if items and all("setting" in params for params in stated):
        keys = [(p["element"], p["setting"]) if "element" in p else p["setting"] for p in stated]
        return [_keyed(key, network) for key, network in zip(keys, items, strict=True)]
    if all(map(_is_network, items)):
        return _each_setting(None, items, settings)
    return [one for n, row in enumerate(items) for one in _each_setting(n, row, settings)]


def _keyed(key: Any, network: Any) -> Placed:
    try:
        element, setting = key if isinstance(key, tuple) else (None, key)
        if not np.isfinite(float(setting)) or not (element is None or element == int(element) >= 0):
            raise ValueError
        return None if element is None else int(element), float(setting), network
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the key {key!r} is neither a setting nor (element, setting)") from None


def _each_setting(element: int | None, networks: Any, settings: Reals) -> list[Placed]:
    networks = list(networks) if isinstance(networks, Iterable) else [networks]
    if len(networks) != len(settings):
        raise InputError(
            f"{len(networks)} networks stand where {len(settings)} settings belong. Give a list "
            "for each element with a network for each setting, or a dict by (element, setting)"
        )
    return [(element, *pair) for pair in zip(settings.tolist(), networks, strict=True)]


def _from_networks(placed: list[Placed], hints: Hints) -> Source:
    if len({element is None for element, _, _ in placed}) != 1:
        raise InputError("there must be some networks, and all or none must name an element")
    by_port, source = is_series(hints.parameter), Source([], hints.parameter or "")
    for element, setting, network in placed:
        place = (
            f"setting {setting:g}" if element is None else f"element {element}, setting {setting:g}"
        )
        if not _is_network(network):
            raise InputError(f"{place}: a scikit-rf Network belongs here, not {type(network)}")
        frequency_hz, ports = np.array(network.f, float), range(1, network.nports + 1)
        if not (frequency_hz.size and (np.diff(frequency_hz) > 0).all()):
            raise InputError(f"{place}: its frequencies must rise")
        elements = None if element is None else np.array([element])
        if by_port and element is not None:
            raise InputError("{port} in parameter= and the networks' order both number elements")
        if by_port:
            paths = element_ports(source.parameter, ports, place)
            elements = np.arange(len(paths))
        else:
            paths = [_one_path(hints.parameter, len(ports), place)]
            source.warnings += ports_left_out(paths[0], ports, hints, element is not None, place)
            if source.blocks and ports_in(source.parameter) != paths[0]:
                raise InputError(f"{place}: its ports are not as the others'; give parameter=")
            source.parameter = port_name(paths[0])
        values = np.array([network.s[:, to - 1, start - 1] for to, start in paths], complex)
        values[~(np.abs(values) < _INVALID)] = np.nan
        settings = np.full(len(paths), setting)
        source.blocks.append(Sweeps(frequency_hz, values, [place] * len(paths), elements, settings))
    source.warnings = list(dict.fromkeys(source.warnings))
    return source


def _one_path(parameter: str | None, ports: int, place: str) -> Ports:
    """S21, or the only path of a one-port."""
    path = ports_in(parameter or ("S21" if ports > 1 else "S11"))
    if path is None or not 1 <= min(path) <= max(path) <= ports:
        raise InputError(f"{place}: parameter '{parameter}' is no path of a {ports}-port")
    return path
