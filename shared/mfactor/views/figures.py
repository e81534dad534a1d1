"""What all figures share. Importing this loads Matplotlib."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from io import BytesIO
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from mfactor.arrays import Floats
from mfactor.pipeline.plots import COLOURS, SHADE_OPACITY, WAVELENGTH, Plot

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "axes.titlelocation": "left",
    "date.converter": "concise",
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,
}
_MARKERS = "osD^vPX*"
# More would merge into an area that hides the graphs behind it, so they are shaded.
MAX_ERROR_BARS = 1000
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def drawing(
    width_in: float, height_in: float, layout: Literal["constrained"] | None = "constrained"
) -> Iterator[Figure]:
    """Draw and save within this context, as Matplotlib's settings and fonts are shared between threads."""
    with _ONE_AT_A_TIME, matplotlib.rc_context(_STYLE):
        yield Figure(figsize=(width_in, height_in), layout=layout)


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def chart_png(plot: Plot, width_in: float = 8.5, height_in: float = 3.6) -> bytes:
    with drawing(width_in, height_in) as figure:
        _draw(figure.subplots(), plot)
        if plot.graphs or plot.periods:
            figure.legend(loc="outside lower center", ncols=4, fontsize=8, columnspacing=1.0)
        return png(figure)


def plots_png(title: str, plots: Sequence[Plot], columns: int = 2, legend_at: Any = "lower right") -> bytes:
    rows = -(-len(plots) // columns)
    with drawing(13, 0.8 + 2.7 * rows) as figure:
        figure.suptitle(title, x=0.005, ha="left")
        for number, plot in enumerate(plots, 1):
            _draw(axes := figure.add_subplot(rows, min(columns, len(plots)), number), plot)
            axes.legend(fontsize=7, ncols=2, loc=legend_at)
        return png(figure)


def _draw(axes: Axes, plot: Plot) -> None:
    for graph, place in plot.coloured():
        x, colour, line = _positions(graph.x), COLOURS[place], "--" if graph.dashed else "-"
        form = _MARKERS[place] * ("markers" in graph.style) + line * ("lines" in graph.style)
        size = 2.5 if len(x) < 200 else 1.2
        bars = graph.errors if 0 < len(graph.errors) <= MAX_ERROR_BARS else None
        axes.errorbar(x, graph.y, bars, fmt=form, color=colour, lw=0.7, elinewidth=0.5, ms=size, label=graph.label)
        if edges := graph.shaded(MAX_ERROR_BARS):
            axes.fill_between(x, *edges, color=colour, alpha=SHADE_OPACITY, linewidth=0)
    named = {period.label: period for period in plot.periods}
    for period in plot.periods:
        (first, last), label = _positions([period.first, period.last]), period.label
        axes.axvspan(
            first,
            last,
            color=COLOURS[-1],
            alpha=2 * SHADE_OPACITY,
            label=label if [period] == [*named.values()] else None,
        )
        if len(named) > 1:
            axes.text(
                first, 0.98, label, transform=axes.get_xaxis_transform(), rotation=90, ha="right", va="top", size=7
            )
    if image := plot.map:
        scale: Any = {"cmap": "RdBu_r" if image.signed else "viridis", "vmin": image.span[0], "vmax": image.span[1]}
        mesh = axes.pcolormesh(_positions(image.x), image.y, image.values, shading="nearest", **scale)
        axes.figure.colorbar(mesh, ax=axes, label=image.label)
        axes.set_facecolor("#cccccc")
    for axis, label, set_scale in (
        (axes.xaxis, plot.x_label, axes.set_xscale),
        (axes.yaxis, plot.y_label, axes.set_yscale),
    ):
        if label == WAVELENGTH and (ticks := plot.wavelength_ticks()):
            set_scale("log")
            low, high = axis.get_view_interval()
            ticks = [nm for nm in ticks if low < nm < high]
            axis.set_ticks(ticks, [f"{nm:g}" for nm in ticks])
            axes.minorticks_off()
    axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label, ylim=plot.y_range)
    if not plot.map:
        axes.grid(alpha=0.25)


def _positions(x: Floats | Sequence[date | float]) -> Any:
    return np.array(x, dtype="M8[D]" if len(x) and isinstance(x[0], date) else float)
