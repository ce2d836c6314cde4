"""A whole source: its files are read one by one, and what they leave open is decided once."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from thzcal._base.exceptions import InputError
from thzcal._base.limits import check_limit
from thzcal._base.text import listing
from thzcal._readers import arrays, folder, quantities, selection
from thzcal._readers.files import read_bytes, require_file
from thzcal._readers.folder import Files, Named
from thzcal._readers.halves import joined_halves, part_in_name
from thzcal._readers.sweep_files import read_file
from thzcal._readers.sweeps import Hints, Source, Sweeps
from thzcal._readers.table import OpenDecimal
from thzcal._readers.table_traces import Context
from thzcal._readers.traces import Contents, Trace, sweeps_of

_UNNAMED = Named({}, "")


def read_source(path: Path, hints: Hints) -> Source:
    if path.is_dir():
        return _read_folder(path, folder.files_in(path), hints)
    require_file(path)
    suffix = path.suffix.lower()
    if suffix == ".zip":
        with folder.archived_files(path) as files:
            return _read_folder(path, files, hints)
    if suffix in (".pkl", ".pickle"):
        raise InputError(
            f"{path}: a pickle can run code, so it is never opened; save a CSV or .npy"
        )
    beside: Files = {}
    if hints.background or hints.reference:
        beside = folder.files_in(path.parent, with_subfolders=False)
        beside.pop(path.name, None)
    names = _standards(path.parent, beside, hints)
    standards = {kind: _read(path.parent, beside, each, hints) for kind, each in names.items()}
    source = arrays.read_array(path, hints)
    if source is None:
        source = _settled(
            read_file(read_bytes(path), str(path), hints, Context()), standards, hints
        )
    elif standards:
        settled = _settled(Contents([]), standards, hints)
        source.standards, source.notes = settled.standards, source.notes + settled.notes
    source.files = [path.parent / name for each in names.values() for name in each]
    return source


def read_sweep(data: bytes, place: str, hints: Hints) -> Source:
    """One file's bytes, as a source by itself."""
    return _settled(read_file(data, place, hints, Context()), {}, hints)


def _standards(path: Path, files: Files, hints: Hints) -> dict[str, dict[str, Named]]:
    globs = {"background": hints.background, "reference": hints.reference}
    found = {
        kind: dict.fromkeys(folder.fitting_glob(files, glob, f"--{kind}", path), _UNNAMED)
        for kind, glob in globs.items()
        if glob is not None
    }
    if both := found.get("background", {}).keys() & found.get("reference", {}).keys():
        raise InputError(f"{path}: {min(both)} fits both --background and --reference")
    return found


def _read_folder(path: Path, files: Files, hints: Hints) -> Source:
    standards = _standards(path, files, hints)
    others = {n: files[n] for n in files if not any(n in names for names in standards.values())}
    named = folder.fitting_pattern(others, hints.pattern, path)
    source = _settled(
        _read(path, files, named, hints),
        {kind: _read(path, files, names, hints) for kind, names in standards.items()},
        hints,
    )
    source.files = [path / name for name in files if name in named or name not in others]
    if skipped := sorted(others.keys() - named.keys()):
        count = "1 file" if len(skipped) == 1 else f"{len(skipped)} files"
        source.notes.append(f"skipped {count} not fitting the pattern: {listing(skipped, 3)}")
    return source


def _read(path: Path, files: Files, names: Mapping[str, Named], hints: Hints) -> Contents:
    def read(name: str, decimal: str | None) -> Contents:
        named = names[name]
        context = Context(named.indices, part_in_name(named.masked or name))
        contents = read_file(
            files[name](), f"{path}/{name}", replace(hints, decimal=decimal), context
        )
        contents.traces = [
            replace(trace, by_name=named.indices, file_pattern=named.masked)
            for trace in contents.traces
        ]
        return contents

    each = _with_one_decimal_mark(read, list(names), hints.decimal, path)
    notes = Counter(note for contents in each for note in dict.fromkeys(contents.notes))
    return Contents(
        [trace for contents in each for trace in contents.traces],
        notes=[f"{note} (in {count} of the files)" for note, count in notes.items()],
        warnings=list(dict.fromkeys(found for contents in each for found in contents.warnings)),
        probe_removed=all(contents.probe_removed for contents in each),
    )


def _with_one_decimal_mark(
    read: Callable[[str, str | None], Contents], names: list[str], stated: str | None, path: Path
) -> list[Contents]:
    """A file that leaves the mark open takes the one that the others prove."""
    found: dict[str, Contents] = {}
    questions: dict[str, OpenDecimal] = {}
    values = 0
    for name in names:
        try:
            found[name] = read(name, stated)
        except OpenDecimal as question:
            questions[name] = question
            continue
        values += sum(map(len, found[name].traces))
        check_limit("values", values, path)
    marks = {contents.decimal for contents in found.values()} - {None}
    for name, refusal in questions.items():
        if len(marks) != 1:
            raise refusal
        found[name] = read(name, next(iter(marks)))
        found[name].notes.append("the decimal mark was taken from the other files")
    return [found[name] for name in names]


def _settled(contents: Contents, standards: Mapping[str, Contents], hints: Hints) -> Source:
    notes = list(contents.notes)
    measured = joined_halves(contents.traces)
    if measured:
        _check_alike(measured)
        measured = selection.with_numbered_rounds(selection.selected(measured, hints, notes))
        selection.check_told_apart(measured, hints)
    groups = {"": measured}
    for kind, standard in standards.items():
        groups[kind] = selection.with_numbered_rounds(joined_halves(standard.traces))
        notes += [f"{kind}: {note}" for note in standard.notes]
    sweeps = _as_sweeps(groups, hints, notes)
    names = list(dict.fromkeys(trace.name for trace in measured))
    if len(names) > 1:
        notes.append(f"the files' traces have different names: {listing(names, 4)}")
    return Source(
        blocks=sweeps.pop(""),
        parameter=names[0] if names else "",
        notes=list(dict.fromkeys(notes)),
        warnings=contents.warnings,
        probe_removed=contents.probe_removed,
        standards=sweeps,
        from_errors=any(quantities.is_relative(trace.parts) for trace in measured),
    )


def _check_alike(traces: Sequence[Trace]) -> None:
    def indices(trace: Trace) -> set[str]:
        return {*trace.by_row, *trace.by_heading, *trace.by_name}

    for trace in traces:
        if differing := indices(trace) ^ indices(traces[0]):
            role = min(differing)
            has, lacks = (trace, traces[0]) if role in indices(trace) else (traces[0], trace)
            raise lacks.first.error(f"it does not give the {role}, though {has.first.place} does")


def _as_sweeps(
    groups: Mapping[str, Sequence[Trace]], hints: Hints, notes: list[str]
) -> dict[str, list[Sweeps]]:
    traces = [trace for group in groups.values() for trace in group]
    each_values = iter(quantities.complex_values([trace.parts for trace in traces], hints, notes))
    columns = [trace.frequency for trace in traces if trace.frequency]
    each_frequency = iter(quantities.frequencies_hz(columns, hints, notes))
    sweeps: dict[str, list[Sweeps]] = {kind: [] for kind in groups}
    for kind, group in groups.items():
        for trace in group:
            setting = trace.indices().get("setting")
            values = next(each_values) * quantities.nominal_factor(
                trace.parts, setting, hints, notes
            )
            if kind != "background" and not (values.any() or trace.by_row or trace.by_heading):
                raise InputError(
                    f"{trace.first.place}: {trace.name} is zero throughout, so it was not "
                    "measured; name the trace that was with --parameter"
                )
            frequency_hz = (
                next(each_frequency) if trace.frequency else np.full(len(trace), hints.frequency_hz)
            )
            sweeps[kind] += sweeps_of(trace, frequency_hz, values, hints.as_repeats, notes)
    return sweeps
