"""Results in words, as label and text. They are plain ASCII, which every console shows."""

import math
from typing import Any

from thzcal._base.text import duration, hertz, listing

Result = dict[str, Any]
Lines = list[tuple[str, str]]

_INCOHERENT_RAD = 1.5


def _doubted(value: float, uncertainty: float | None, digits: int = 2) -> str:
    return f"{round(value, digits) + 0.0:.{digits}f}" + (
        "" if uncertainty is None else f" +/- {uncertainty:.{digits}f}"
    )


def _span(interval: list[float]) -> str:
    digits = 4 if interval[1] - interval[0] < 0.01 else 3
    return f"{interval[0]:.{digits}f} to {interval[1]:.{digits}f}"


def unit_summary(result: Result) -> Lines:
    errors, before, after = result["errors"], result["before"], result["after"]
    basis = "verified on fresh readings" if result["verified"] else "predicted, not verified"
    name = result["unit"] or "(no serial)"
    interval = errors["sigma_interval_rad"]
    sigma = f"{errors['sigma_rad']:.4f} rad" + (f" (95%: {_span(interval)})" if interval else "")
    theta, phi = after["worst_beam_deg"]
    lines = [
        (
            "Unit",
            f"{name}, {result['elements']} elements at {hertz(result['frequency_hz'])}"
            + ", SIMULATED" * result["simulated"],
        ),
        (
            "Method",
            f"{result['method']['name']}, {result['readings']:,} readings: "
            f"{result['method']['reason']}",
        ),
        (
            "Errors",
            f"sigma {sigma}; static {errors['static_rad']:.3f}, state {errors['state_rad']:.3f}"
            + "; that large, it means only incoherent" * (errors["sigma_rad"] > _INCOHERENT_RAD),
        ),
        ("Before", f"loses {_doubted(before['loss_pct'], None)}% of its directivity"),
        (
            "After",
            f"loses {_doubted(after['loss_pct'], after['loss_uncertainty_pct'])}% at worst (beam "
            f"{theta:g},{phi:g} at {hertz(after['worst_frequency_hz'])})",
        ),
    ]
    analog = result["shifter"] and not result["shifter"]["bits"]
    lines += [line for line in facts(result) if line[0] in ("Band", "Moved", analog and "Shifter")]
    if flagged := result["flagged"]:
        lines.append(("Flagged", listing((f"{f['element']} ({f['reason']})" for f in flagged), 6)))
    lines += [("Assumes", note) for note in result["main_assumptions"]]
    for limit in result["limits"]:
        digits = {"rad": 3, "elements": 0}.get(limit["unit"], 2)
        value = _doubted(limit["value"], limit["uncertainty"], digits)
        plainly = ", compared plainly" * (
            limit["uncertainty"] is None and limit["name"] != "flagged"
        )
        lines.append(
            (
                "Limit",
                f"{limit['name']} {value} against {limit['limit']:.4g} {limit['unit']}{plainly}: "
                f"{limit['outcome']}",
            )
        )
    lines.append(("Verdict", f"{result['verdict'].upper()} ({basis})"))
    return lines + [("Why", reason) for reason in result["reasons"]]


def shifter_in_words(shifter: Result) -> str:
    low, high = shifter["magnitude_db"]
    least = f" (least {shifter['least_range_deg']:.1f})" * (
        shifter["range_deg"] - shifter["least_range_deg"] > 0.05
    )
    return (
        f"{shifter['settings']} settings over {shifter['range_deg']:.1f} deg{least}, "
        f"{low:.1f} to {high:.1f} dB; {shifter['slope_deg_per_unit']:.4f} deg per unit, "
        f"residual {shifter['slope_residual_deg']:.3f} deg RMS"
    )


def facts(result: Result) -> Lines:
    """What is worth knowing beside the verdict."""
    errors, measured, lines = result["errors"], result["measurement"], []
    if errors["process_interval_rad"]:
        lines.append(
            (
                "Process",
                f"sigma {_span(errors['process_interval_rad'])} rad (95%), if elements are "
                "independent",
            )
        )
    if errors["tilt"]:
        lines.append(
            (
                "Tilt",
                "the static errors point to theta {theta_deg:.2f}, phi {phi_deg:.0f} deg".format(
                    **errors["tilt"]
                ),
            )
        )
    if result["shifter"] and result["job"] != "acceptance":
        lines.append(("Shifter", shifter_in_words(result["shifter"])))
    if band := result["band"]:
        judged, holds = (
            span and " to ".join(dict.fromkeys(map(hertz, span)))
            for span in (band["judged_hz"], band["table_holds_hz"])
        )
        lines.append(
            (
                "Band",
                f"judged at {judged}; the table holds {f'over {holds}' if holds else 'nowhere'}",
            )
        )
    if moved := result["moved"]:
        elements = [
            f"{e['element']} ({e['phase_deg']:+.0f} deg, {e['gain_db']:+.1f} dB)"
            for e in moved["elements"]
        ]
        then = (
            f"; its own beams then lost {moved['loss_then_pct']:.2f}%"
            if moved["loss_then_pct"] is not None
            else ""
        )
        lines.append(
            (
                "Moved",
                f"{moved['phase_rms_deg']:.1f} deg RMS since {moved['since']}{then}; elements "
                f"clearly changed: {listing(elements, 5) or 'none'}",
            )
        )
    for label, key, form in (
        ("Responses", "response_uncertainty_deg", "known to {:.2f} deg RMS"),
        ("Scatter", "scatter_deg", "{:.2f} deg from one reference reading to the next"),
        ("Drift", "drift_deg", "{:.1f} deg over the run, removed"),
        ("Retaken", "retaken", "{} readings"),
    ):
        if measured[key]:
            lines.append((label, form.format(measured[key])))
    return lines


def prediction_summary(result: Result) -> Lines:
    lines = [
        ("Ideal", f"{result['ideal_directivity_dbi']:.4f} dBi from {result['elements']:,} elements")
    ]

    def angle(key: str) -> str:
        value = result[key]
        return "none" if value is None else f"{value:.4f} rad ({math.degrees(value):.1f} deg)"

    if "loss_pct" in result:
        taylor = (
            "out of reach"
            if result["taylor_loss_pct"] is None
            else f"{result['taylor_loss_pct']:.2f}%"
        )
        lines.append(
            (
                "Mean loss",
                f"{result['loss_pct']:.2f}% ({result['loss_db']:.3f} dB); Taylor form {taylor}",
            )
        )
    if "admissible_sigma_rad" in result:
        lines.append(
            (
                "Sigma",
                f"admissible {angle('admissible_sigma_rad')}; Taylor form "
                f"{angle('taylor_admissible_sigma_rad')}",
            )
        )
        lines.append(("Bits", f"at least {result['min_bits']}, if rounding were the only error"))
    if "yield_sigma_rad" in result:
        lines.append(
            (
                "Yield",
                f"{result['yield_pct']:g}% of units pass at a sigma of {angle('yield_sigma_rad')}",
            )
        )
    if "yield_loss_pct" in result:
        lines.append(
            (
                "Yield",
                f"{result['yield_pct']:g}% of units lose at most {result['yield_loss_pct']:.2f}%",
            )
        )
    if "monte_carlo_loss_pct" in result:
        spread = ", ".join(
            f"{share}% under {loss:.2f}%" for share, loss in result["loss_percentiles_pct"].items()
        )
        lines.append(
            (
                "Trials",
                f"{result['trials']:,} at {angle('monte_carlo_sigma_rad')} lose "
                f"{result['monte_carlo_loss_pct']:.2f}% on average; {spread}",
            )
        )
    if "passing_pct" in result:
        lines.append(("Passing", f"{result['passing_pct']:.1f}% of those trials"))
    return lines + [("Note", note) for note in result["notes"]]


def check_summary(result: Result) -> Lines:
    silent, drift, missed = (
        result["silent_elements"],
        result["drift_deg_per_1000_readings"],
        result["nonadditivity_pct"],
    )
    unseen = f", and about {result['unseen_deg']:.1f} deg that the method cannot see" * bool(
        result["unseen_deg"]
    )
    return [
        *((role.title(), identity) for role, identity in result["instruments"].items()),
        (
            "Elements",
            f"{result['elements'] - len(silent)} of {result['elements']} respond"
            + " (SIMULATED)" * result["simulated"],
        ),
        ("Signal", f"{result['snr_db']:.1f} dB over the noise for one element"),
        (
            "Drift",
            "the phase could not be followed"
            if drift is None
            else f"{drift:.1f} deg per 1,000 readings",
        ),
        (
            "Settling",
            f"{result['unsettled_pct']:.1f}% short"
            if result["unsettled_pct"]
            else "settled at the first reading",
        ),
        (
            "Additivity",
            "not tested"
            if missed is None
            else f"off by {missed:.1f}%"
            if missed
            else "the elements add, within the noise",
        ),
        ("Method", "{name}: {reason}".format(**result["method"])),
        (
            "Time",
            f"about {result['readings']:,} readings at {duration(result['reading_s'])} each: "
            f"{duration(result['duration_s'])}",
        ),
        ("Accuracy", f"about {result['noise_deg']:.2f} deg RMS from noise{unseen}"),
        ("Bench", "usable, but see the warnings" if result["warnings"] else "fit to calibrate"),
    ]


def import_summary(result: Result) -> Lines:
    first = result["first_element"]
    settings, (low, high) = result["settings"], result["frequency_range_hz"]
    kind = f"{result['bits']}-bit codes" if result["bits"] else "analog settings"
    lines = [
        (
            "Elements",
            f"{result['elements']}, all from one shifter"
            if first is None
            else f"{result['elements']}, counted from {first} in the source"
            + " and from 0 here" * bool(first),
        ),
        (
            "Settings",
            "one state for each element"
            if len(settings) == 1
            else f"{len(settings)} {kind}, {settings[0]:g} to {settings[-1]:g}",
        ),
        (
            "Frequency",
            hertz(low)
            if low == high
            else f"{result['frequencies']} points, {hertz(low)} to {hertz(high)}; tables at "
            f"{hertz(result['frequency_hz'])}",
        ),
        ("Parameter", result["parameter"]),
        (
            "Repeats",
            "none, so the noise is unknown"
            if result["scatter_deg"] is None
            else f"up to {result['repeats']}, scattering {result['scatter_deg']:.3f} deg",
        ),
    ]
    if result["shifter"]:
        lines.append(("Shifter", shifter_in_words(result["shifter"])))
    return lines + [("Note", note) for note in result["notes"]]


def lot_summary(result: Result) -> Lines:
    lines = []
    for label, group in (("Verified", result["verified"]), ("Unverified", result["unverified"])):
        if group["runs"]:
            low, high = group["yield_interval_pct"]
            loss = group["loss_pct"]
            lines.append(
                (
                    label,
                    f"{group['pass']} of {group['runs']} pass, {group['fail']} fail, "
                    f"{group['inconclusive']} inconclusive: yield {group['yield_pct']:.0f}% (95%: "
                    f"{low:.0f} to {high:.0f}); loss {loss['min']:.2f} to {loss['max']:.2f}%, "
                    f"median {loss['median']:.2f}",
                )
            )
    lines += [
        ("Design", "element {element} of the {array}: {finding}".format(**entry))
        for entry in result["recurring"]
    ]
    lines += [("Unreadable", entry["error"]) for entry in result["runs"] if entry["error"]]
    return lines + [("Note", note) for note in result["notes"]]
