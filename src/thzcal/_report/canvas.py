"""Plots drawn without a display, and pages that hold them."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from thzcal._base.exceptions import InputError
from thzcal._base.text import hertz, printable
from thzcal._store.keeping import write_stamped

BEFORE, AFTER, IDEAL, LIMIT = "#d55e00", "#0072b2", "#777777", "#000000"
_MOST_TICK_STEPS = 6


def axes(
    x_label: str, y_label: str, width: float = 5.0, height: float = 3.1, on: Any = None
) -> Any:
    """The caller's axis `on`, or a new one with fixed margins: a layout engine would take longer
    than the drawing."""
    plot = on
    if plot is None:
        figure = Figure((width, height))
        plot = figure.add_axes((0.72 / width, 0.52 / height, 1 - 0.9 / width, 1 - 0.64 / height))
        plot.xaxis.set_label_coords(0.5, 0, offset_copy(plot.transAxes, figure, y=-0.29))
        plot.locator_params(nbins=_MOST_TICK_STEPS)
    plot.set(xlabel=x_label, ylabel=y_label)
    plot.grid(alpha=0.25)
    plot.spines[["top", "right"]].set_visible(False)
    return plot


def drawn(plot: Any, form: str) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "thzcal"}):
        plot.figure.savefig(
            buffer, format=form, dpi=130, metadata={"Date": None} if form == "svg" else None
        )
    return buffer.getvalue()


def embedded(plot: Any) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(drawn(plot, "svg")).decode()


def save(plot: Any, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    write_stamped(path, drawn(plot, path.suffix.lower()[1:]))


def page(template: str, **content: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("thzcal._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        fixed=lambda value, digits=2: (
            "–" if value is None else f"{round(value, digits) + 0.0:.{digits}f}"
        ),
        hertz=hertz,
        text=lambda value: (
            "–" if value is None else "\n".join(map(printable, str(value).splitlines()))
        ),
    )
    return environment.get_template(template).render(**content)
