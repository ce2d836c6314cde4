"""In words, the results of the jobs that do not judge one unit."""

import math
from typing import Any

from thzcal._base.text import duration, hertz
from thzcal._report.summary import Lines, Result, name_of, shifter_in_words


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
    responding = f"{result['elements'] - len(silent)} of {result['elements']} respond"
    if "controls" in result:
        live = result["controls"] - len(result["silent_controls"])
        responding = (
            f"{result['elements']} on {result['controls']} controls, of which {live} respond"
        )
    unseen = f", and about {result['unseen_deg']:.1f} deg that the method cannot see" * bool(
        result["unseen_deg"]
    )
    return [
        *((role.title(), identity) for role, identity in result["instruments"].items()),
        (
            "Elements",
            responding + " (SIMULATED)" * result["simulated"],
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
        *_quick_saving(result),
        ("Accuracy", f"about {result['noise_deg']:.2f} deg RMS from noise{unseen}"),
        ("Bench", "usable, but see the warnings" if result["warnings"] else "fit to calibrate"),
    ]


def _quick_saving(result: Result) -> Lines:
    if not (quick := result.get("quick")) or quick["saved_readings"] <= 0:
        return []
    saved = duration(quick["saved_readings"] * result["reading_s"])
    text = (
        f'method.name = "quick" takes about {quick["readings"]:,} readings, which saves {saved}; '
        "it models most states"
    )
    return [("Quick", text)]


def import_summary(result: Result) -> Lines:
    first, shared = result["first_element"], ""
    if "controls" in result:
        shared = f" on {result['controls']} controls"
    low, high = result["frequency_range_hz"]
    lines = [
        (
            "Elements",
            f"{result['elements']}{shared}, all from one shifter"
            if first is None
            else f"{result['elements']}{shared}, counted from {first} in the source"
            + " and from 0 here" * bool(first),
        ),
        ("Settings", _settings_in_words(result["settings"], result["bits"])),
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


def _settings_in_words(settings: list[Any], bits: int | None) -> str:
    if len(settings) == 1:
        return "one state for each element"
    if isinstance(settings[0], list):
        spans = (f"{min(each):g} to {max(each):g}" for each in zip(*settings, strict=True))
        return f"{len(settings)} pairs, of {' with '.join(spans)}"
    kind = f"{bits}-bit codes" if bits else "analog settings"
    return f"{len(settings)} {kind}, {settings[0]:g} to {settings[-1]:g}"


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
    lines += dict.fromkeys(
        ("Design", f"{name_of(entry)} of the {entry['array']}: {entry['finding']}")
        for entry in result["recurring"]
    )
    lines += [("Unreadable", entry["error"]) for entry in result["runs"] if entry["error"]]
    return lines + [("Note", note) for note in result["notes"]]
