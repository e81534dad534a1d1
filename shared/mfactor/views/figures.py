"""What all figures share. Importing this loads Matplotlib."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from mfactor.pipeline.monitors.summary import Chart

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")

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
        axes.plot(
            days,
            trace.values,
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
