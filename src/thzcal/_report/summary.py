"""A unit's result in words, as label and text. Plain ASCII suits every console."""

from typing import Any

from thzcal._base.text import hertz, listing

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
