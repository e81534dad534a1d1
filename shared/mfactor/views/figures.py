"""What all figures share. Importing this loads Matplotlib."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from mfactor.pipeline.monitors.summary import Chart
from mfactor.views.plots import COLOURS, WAVELENGTH, WAVELENGTH_TICKS, Plot

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "axes.titlelocation": "left",
    "date.converter": "concise",
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,
}
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def drawing(
    width_in: float, height_in: float, layout: Literal["constrained"] | None = "constrained"
) -> Iterator[Figure]:
    """Draw and save within this context, as Matplotlib's settings and fonts are shared between threads."""
    with _ONE_AT_A_TIME, matplotlib.rc_context(_STYLE):
        yield Figure(figsize=(width_in, height_in), layout=layout)


def png(figure: Figure, dpi: int = 110) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def draw_chart(axes: Axes, chart: Chart) -> None:
    for number, trace in enumerate(chart.traces):
        marker = "osd^"[number // len(COLOURS) % 4]
        days: Any = list(trace.days)
        axes.errorbar(
            days,
            trace.values,
            trace.errors or None,
            elinewidth=0.5,
            marker=marker,
            markersize=3 if len(days) < 200 else 1.2,
            linewidth=0.8,
            label=trace.label,
        )
    axes.set(title=chart.title, ylabel=chart.unit)
    axes.grid(alpha=0.25)
    if chart.traces:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)


def chart_png(chart: Chart) -> bytes:
    with drawing(8.5, 3.2) as figure:
        draw_chart(figure.subplots(), chart)
        return png(figure)


def plots_png(title: str, plots: Sequence[Plot]) -> bytes:
    rows = -(-len(plots) // 2)
    with drawing(13, 0.8 + 2.7 * rows) as figure:
        figure.suptitle(title, x=0.005, ha="left")
        for number, plot in enumerate(plots, 1):
            axes = figure.add_subplot(rows, min(2, len(plots)), number)
            for curve, colour in plot.coloured():
                x: Any = curve.x
                form = "." * ("markers" in curve.style) + "-" * ("lines" in curve.style)
                axes.errorbar(x, curve.y, curve.errors or None, fmt=form, color=colour, lw=0.7, ms=3, label=curve.label)
            if plot.x_label == WAVELENGTH:
                axes.set_xscale("log")
                ticks = [nm for nm in WAVELENGTH_TICKS if axes.get_xlim()[0] < nm < axes.get_xlim()[1]]
                axes.set_xticks(ticks, map(str, ticks))
                axes.minorticks_off()
            axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label)
            axes.grid(alpha=0.25)
            axes.legend(fontsize=7, ncols=2, loc="lower right")
        return png(figure)
