"""The codec of the parts of a run that are HDF5 groups: stages, plans and imported samples.

To store a new field, give it a default in its dataclass and add its name to `STORED_NAMES`. None
is not written, and a name that a file lacks takes the default. A plan names its own keys.
"""

from collections.abc import Mapping
from typing import Any, get_args

import h5py
import numpy as np

from thzcal._base.exceptions import InputError
from thzcal._core.stages import ArrayState, Codebook, Purpose, Stage
from thzcal._methods.plans import ListedPlan
from thzcal._methods.registry import SOLVERS
from thzcal._methods.repeats import Samples
from thzcal._readers import hdf5

STORED_NAMES: dict[type, tuple[str, ...]] = {
    Stage: ("settings", "steps", "reference", "codebook", "views_deg"),
    ArrayState: ("settings", "enabled"),
    Codebook: ("directions_deg", "settings", "frequency_hz"),
    Samples: ("element", "setting", "repeat", "values"),
}
"""Each is an array, a number, a text, or one of `_SUBGROUPS`."""
_SUBGROUPS: dict[str, type] = {"reference": ArrayState, "codebook": Codebook}
PLAN_TYPES: dict[str, Any] = {"listed": ListedPlan} | {
    name: method.plan_type for name, method in SOLVERS.items()
}


def encode_stage(group: Any, stage: Stage) -> None:
    design = next(name for name, kind in PLAN_TYPES.items() if type(stage.plan) is kind)
    group.attrs.update(purpose=stage.purpose, design=design)
    encode_group(group, stage)
    encode_group(group.create_group("design"), stage.plan)


def decode_stage(group: Any) -> Stage:
    purpose, design = group.attrs["purpose"], group.attrs["design"]
    if purpose not in get_args(Purpose) or design not in PLAN_TYPES:
        raise InputError(
            f"{group.file.filename}: this thzcal knows no '{purpose}' stage of design '{design}'; "
            "upgrade it"
        )
    plan = decode_group(hdf5.member(group, "design"), PLAN_TYPES[design])
    return Stage(purpose=purpose, plan=plan, **_decode_fields(group, Stage))


def encode_group(group: Any, source: object) -> None:
    for key, name in _fields_by_key(type(source)).items():
        value = getattr(source, name)
        if type(value) in STORED_NAMES:
            encode_group(group.create_group(key), value)
        elif value is not None:
            encode_array(group, key, value)


def decode_group(group: Any, kind: type) -> Any:
    return kind(**_decode_fields(group, kind))


def encode_array(group: Any, key: str, value: Any) -> None:
    chunked = bool(np.ndim(value) and np.size(value))  # only chunks can have a Fletcher checksum
    group.create_dataset(key, data=value, fletcher32=chunked)


def decode_array(group: Any, key: str) -> Any:
    """A scalar comes back as Python's own number or text."""
    dataset = hdf5.sized(group, key)
    if h5py.check_string_dtype(dataset.dtype):
        return dataset.asstr()[()]
    return dataset[()] if dataset.ndim else dataset[()].item()


def _fields_by_key(kind: Any) -> Mapping[str, str]:
    if kind in STORED_NAMES:
        return {name: name for name in STORED_NAMES[kind]}
    return dict(kind.STORED_FIELDS)


def _decode_fields(group: Any, kind: type) -> dict[str, Any]:
    values = {}
    for key, name in _fields_by_key(kind).items():
        if key not in group:
            continue
        if key in _SUBGROUPS and kind in STORED_NAMES:
            values[name] = decode_group(hdf5.member(group, key), _SUBGROUPS[key])
        else:
            values[name] = decode_array(group, key)
    return values
