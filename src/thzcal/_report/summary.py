"""A unit's result in words, as label and text. Plain ASCII suits every console."""

from collections.abc import Mapping
from typing import Any

from thzcal._base.text import hertz, listing
from thzcal._core.result import (
    Band,
    ErrorsAsMade,
    Interval,
    LimitJudged,
    Moved,
    TwoControls,
    UnitResult,
)

Result = dict[str, Any]
Lines = list[tuple[str, str]]

_INCOHERENT_RAD = 1.5


def unit_summary(result: UnitResult) -> Lines:
    method, after = result["method"], result["after"]
    name = result["unit"] or "(no serial)"
    unit = f"{name}, {extent(result)}"
    theta, phi = after["worst_beam_deg"]
    lines = [
        ("Unit", f"{unit}, SIMULATED" if result["simulated"] else unit),
        ("Method", f"{method['name']}, {result['readings']:,} readings: {method['reason']}"),
        ("Errors", _errors(result["errors"])),
        ("Before", f"loses {_doubted(result['before']['loss_pct'], None)}% of its directivity"),
        (
            "After",
            f"loses {_doubted(after['loss_pct'], after['loss_uncertainty_pct'])}% at worst (beam "
            f"{theta:g},{phi:g} at {hertz(after['worst_frequency_hz'])})",
        ),
    ]
    if result["against"] == "design" and result["design_loss_pct"] is not None:
        lines.append(
            ("Design", _design(result["design_loss_pct"], after["loss_against_ideal_pct"]))
        )
    if budget := after["uncertainty_budget"]:
        sizable = [line for line in budget if round(line["pct"], 2)] or budget[:1]
        parts = listing((f"{line['source']} {line['pct']:.2f}" for line in sizable), 4)
        lines.append(("U from", f"{parts}; to shrink the largest, {budget[0]['mend']}"))
    shown = ["Modelled", "Converter", "Gain", "Band", "Moved", "Seen", "Wiring"]
    if result["shifter"] and not result["shifter"]["bits"]:
        shown.append("Shifter")
    lines += [line for line in facts(result) if line[0] in shown]
    if flagged := result["flagged"]:
        each = dict.fromkeys(f"{_number(flag)} ({flag['reason']})" for flag in flagged)
        lines.append(("Flagged", listing(each, 6)))
    lines += [("Assumes", note) for note in result["main_assumptions"]]
    lines += [("Limit", _limit(limit)) for limit in result["limits"]]
    basis = "verified on fresh readings" if result["verified"] else "predicted, not verified"
    if result["views"] and result["seen"]:
        basis += ", every beam seen"
    lines.append(("Verdict", f"{result['verdict'].upper()} ({basis})"))
    return lines + [("Why", reason) for reason in result["reasons"]]


def extent(result: UnitResult) -> str:
    text = f"{result['elements']} elements"
    if result["controls"] < result["elements"]:
        text += f" on {result['controls']} controls"
    return f"{text} at {hertz(result['frequency_hz'])}"


def _number(entry: Mapping[str, Any]) -> str:
    return name_of(entry).removeprefix("element ")


def _views(result: UnitResult) -> Lines:
    if not (views := result["views"]):
        return []
    seen = sum(beam["seen"] for beam in result["beams"])
    text = f"{seen} of {len(result['beams'])} beams, each from its own direction"
    if beyond := views["out_of_reach_deg"]:
        text += f"; out of reach: {listing((f'({t:g},{p:g})' for t, p in beyond), 6)}"
    count = len(views["directions_deg"])
    wiring = (
        f"{views['wiring']}, from {count} view{'' if count == 1 else 's'} beside the probe's own"
    )
    return [("Seen", text), ("Wiring", wiring if count else views["wiring"])]


def facts(result: UnitResult) -> Lines:
    """What is worth knowing beside the verdict."""
    errors, measured, lines = result["errors"], result["measurement"], []
    if process := errors["process_interval_rad"]:
        lines.append(("Process", f"sigma {_span(process)} rad (95%), if elements are independent"))
    if tilt := errors["tilt"]:
        toward = f"theta {tilt['theta_deg']:.2f}, phi {tilt['phi_deg']:.0f} deg"
        lines.append(("Tilt", f"the static errors point to {toward}"))
    if result["shifter"] and result["job"] != "acceptance":
        lines.append(("Shifter", shifter_in_words(result["shifter"])))
    if controls := result["two_controls"]:
        lines += _two_controls(controls, result["after"]["gain_loss_db"])
    if lo_hz := result["lo_hz"]:
        side = "above" if lo_hz > result["frequency_hz"] else "below"
        tuned = hertz(abs(result["frequency_hz"] - lo_hz))
        lines.append(("Converter", f"LO at {hertz(lo_hz)}, {side} the signal; IF {tuned}"))
    if modelled := result.get("modelled"):
        total = modelled["states"] + modelled["measured_states"]
        text = (
            f"{modelled['states']:,} of {total:,} states, on the {modelled['curve']} curve; "
            f"shifters depart from it by {modelled['departure_deg']:.1f} deg RMS"
        )
        lines.append(("Modelled", text))
    if result["band"]:
        lines.append(("Band", _band(result["band"])))
    if result["moved"]:
        lines.append(("Moved", _moved(result["moved"])))
    lines += _views(result)
    for label, value, form in (
        ("Responses", measured["response_uncertainty_deg"], "known to {:.2f} deg RMS"),
        ("Scatter", measured["scatter_deg"], "{:.2f} deg from one reference reading to the next"),
        ("Drift", measured["drift_deg"], "{:.1f} deg over the run, removed"),
        ("Retaken", measured["retaken"], "{} readings"),
    ):
        if value:
            lines.append((label, form.format(value)))
    return lines


def shifter_in_words(shifter: Result) -> str:
    low, high = shifter["magnitude_db"]
    span = f"{_doubted(shifter['range_deg'], shifter['range_uncertainty_deg'], 1)} deg"
    if shifter["range_deg"] - shifter["least_range_deg"] > 0.05:
        span += f" (least {shifter['least_range_deg']:.1f})"
    return (
        f"{shifter['settings']} settings over {span}, "
        f"{low:.1f} to {high:.1f} dB; {shifter['slope_deg_per_unit']:.4f} deg per unit, "
        f"residual {shifter['slope_residual_deg']:.3f} deg RMS"
    )


def _design(design_pct: float, unit_pct: float) -> str:
    return (
        "these losses are against a faultless unit of the design. Against the ideal array, that "
        f"loses {_doubted(design_pct, None)}% and this unit {_doubted(unit_pct, None)}%"
    )


def _two_controls(told: TwoControls, gain_loss_db: float) -> Lines:
    given_up = (
        f"{gain_loss_db:.2f} dB given up against full amplitude: {told['taper_db']:.2f} for the "
        f"taper, {told['levelling_db']:.2f} for levelling and errors"
    )
    text = f"{told['pairs_measured']:,} pairs measured"
    if gain := told["gain"]:
        text += (
            f"; the gain {gain['direction']} by {gain['range_db']:.1f} dB over its settings, and "
            f"turns the phase by {gain['turn_deg_per_db']:+.2f} deg a dB"
        )
    if iq := told["iq"]:
        text += (
            f"; Q against I has {iq['skew_deg']:+.1f} deg of skew and {iq['imbalance_db']:+.2f} dB"
        )
    return [("Gain", given_up), ("Controls", text)]


def _errors(errors: ErrorsAsMade) -> str:
    text = f"sigma {errors['sigma_rad']:.4f} rad"
    if interval := errors["sigma_interval_rad"]:
        text += f" (95%: {_span(interval)})"
    text += f"; static {errors['static_rad']:.3f}, state {errors['state_rad']:.3f}"
    if errors["static_rad"] > errors["sigma_rad"]:
        text += " (static exceeds sigma as it divides by the elements less one, not the values)"
    if errors["sigma_rad"] > _INCOHERENT_RAD:
        text += "; that large, it means only incoherent"
    return text


def _limit(limit: LimitJudged) -> str:
    digits = {"rad": 3, "elements": 0}.get(limit["unit"], 2)
    value = _doubted(limit["value"], limit["uncertainty"], digits)
    text = f"{limit['name']} {value} against {limit['limit']:.4g} {limit['unit']}"
    if limit["uncertainty"] is None and limit["name"] != "flagged":
        text += ", compared plainly"
    return f"{text}: {limit['outcome']}"


def _band(band: Band) -> str:
    def span(ends_hz: list[float]) -> str:
        return " to ".join(dict.fromkeys(map(hertz, ends_hz)))

    holds = f"over {span(band['table_holds_hz'])}" if band["table_holds_hz"] else "nowhere"
    return f"judged at {span(band['judged_hz'])}; the table holds {holds}"


def _moved(moved: Moved) -> str:
    text = f"{moved['phase_rms_deg']:.1f} deg RMS since {moved['since']}"
    if moved["loss_then_pct"] is not None:
        text += f"; its own beams then lost {moved['loss_then_pct']:.2f}%"
    elements = dict.fromkeys(
        f"{_number(e)} ({e['phase_deg']:+.0f} deg, {e['gain_db']:+.1f} dB)"
        for e in moved["elements"]
    )
    return f"{text}; elements clearly changed: {listing(elements, 5) or 'none'}"


def _doubted(value: float, uncertainty: float | None, digits: int = 2) -> str:
    text = f"{round(value, digits) + 0.0:.{digits}f}"
    return text if uncertainty is None else f"{text} +/- {uncertainty:.{digits}f}"


def _span(interval: Interval) -> str:
    digits = 4 if interval[1] - interval[0] < 0.01 else 3
    return f"{interval[0]:.{digits}f} to {interval[1]:.{digits}f}"


def name_of(entry: Mapping[str, Any]) -> str:
    """Of a result's entry about one channel: 'element 5', or 'control 3'."""
    kind = "control" if "control" in entry else "element"
    return f"{kind} {entry[kind]}"
