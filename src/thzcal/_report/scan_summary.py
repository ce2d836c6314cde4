"""A scan's result in words."""

from thzcal._base.text import hertz
from thzcal._report.summary import Lines, Result

_MOST_BEAMS_SHOWN = 12
_FIGURES = (
    ("pointing_error_deg", "points {} deg off"),
    ("beamwidth_deg", "{} deg wide"),
    ("sidelobe_db", "sidelobes {} dB"),
)


def scan_summary(result: Result, with_beams: bool = True) -> Lines:
    kind = "SIMULATED readings" if result["simulated"] else "readings"
    taken = f"{result['readings']:,} {kind} from {result['directions']:,} directions"
    lines = [
        ("Unit", f"{result['unit'] or 'no serial'}, at {hertz(result['frequency_hz'])}"),
        (
            "Scan",
            f"{taken}; the gain drifted by {result['gain_drift_db']:.2f} dB, which was taken out",
        ),
    ]
    if result["scan"] == "elements":
        patterns = result["patterns"]
        text = (
            f"{result['elements']:,} elements by method {result['method']}, in "
            f"{'both polarisations' if patterns['polarisations'] == 2 else 'one polarisation'}, "
            "all round to theta = "
            f"{patterns['last_theta_deg']:g} deg, with noise at {patterns['noise_db']:.0f} dB"
        )
        return [*lines, ("Patterns", text)]
    if with_beams:
        beams = result["beams"]
        lines.append(("Figures", "as measured, with the predicted ones in brackets"))
        for beam in beams[:_MOST_BEAMS_SHOWN]:
            lines.append(("Beam {theta_deg:g},{phi_deg:g}".format(**beam), _beam_in_words(beam)))
        if len(beams) > _MOST_BEAMS_SHOWN:
            lines.append(("", f"and {len(beams) - _MOST_BEAMS_SHOWN} more in the report"))
    return lines


def _beam_in_words(beam: Result) -> str:
    if not beam["seen"]:
        return "out of the positioner's reach"

    def both(key: str) -> str:
        values = (beam[side][key] for side in ("measured", "predicted"))
        return "{} ({})".format(*("-" if v is None else f"{round(v, 1) + 0.0:.1f}" for v in values))

    return ", ".join(form.format(both(key)) for key, form in _FIGURES)
