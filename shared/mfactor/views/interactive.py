"""A plot for a page: as Plotly draws it, and as a table to download."""

import csv
import html
import io
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.plots import (
    COLOURS,
    ORBIT,
    SHADE_OPACITY,
    WAVELENGTH,
    Graph,
    Map,
    Plot,
)

# By a graph's place in COLOURS, so that colour is not all that tells two apart.
_MARKERS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x", "star")
_SIGNED = [[0, "#053061"], [0.25, "#4393c3"], [0.5, "#f7f7f7"], [0.75, "#d6604d"], [1, "#67001f"]]
# Light colours, on which every number can be read.
_NUMBERED: dict[str, Any] = {"texttemplate": "%{z:.2f}", "xgap": 2, "ygap": 2}
_NUMBERED |= {"colorscale": [[0, "#ffffff"], [1, "#6baed6"]], "textfont": {"color": "#17212e"}}
# A line carries about so many markers, however many points it has.
MARKERS_ON_A_LINE = 8
# With more points than this, their markers would hide the line.
MAX_MARKED_POINTS = 150
# Up to so many points are marked large.
MAX_LARGE_MARKERS = 20
# A map with no more cells gets them all of one size, each with its number.
MAX_NUMBERED_CELLS = 40
# Significant digits, which resolve an m-factor to 0.001 %.
DIGITS = 6
# On each side of a record of only a few days.
TIME_MARGIN = timedelta(days=3)


def for_plotly(plot: Plot) -> dict[str, Any]:
    """Plotly reads some HTML in labels, so they are escaped."""
    labels = {graph.label for graph in plot.graphs}
    lines = [_line(graph, place, labels) for graph, place in plot.coloured()]
    bands = [
        _band(graph, edges, COLOURS[place])
        for graph, place in plot.coloured()
        if (edges := graph.shaded(MAX_MARKED_POINTS))
    ]
    shapes = [
        {"type": "rect", "x0": x0, "x1": x1, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        | {"fillcolor": COLOURS[-1], "line": {"color": COLOURS[-1], "width": 1}, "opacity": 2 * SHADE_OPACITY}
        for period in plot.periods
        for x0, x1 in [_plain([period.first, period.last])]
    ]
    x_axis = _axis(plot.x_label, plot) | _short_span(plot)
    y_axis = _axis(plot.y_label, plot) | ({"range": plot.y_range} if plot.y_range else {})
    if plot.map and _is_table(plot.map):
        x_axis, y_axis = ({"title": axis["title"], "type": "category", "showgrid": False} for axis in (x_axis, y_axis))
    return {
        "data": [*([_heatmap(plot.map)] if plot.map else []), *bands, *lines],
        "layout": {
            "xaxis": x_axis,
            "yaxis": y_axis,
            "shapes": shapes,
            "annotations": _period_names(plot),
            "showlegend": len(plot.graphs) > 1,
        },
    }


def as_csv(plot: Plot) -> str:
    """A row for each point."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_rows(plot))
    return text.getvalue()


def _rows(plot: Plot) -> Iterator[list[Any]]:
    x_label = plot.x_label or "date"
    if image := plot.map:
        yield list(map(_cell, (x_label, plot.y_label, image.label)))
        across = _plain(image.x)
        for y, row in zip(_plain(image.y), image.values, strict=True):
            yield from ([x, y, value] for x, value in zip(across, _plain(row), strict=True) if value is not None)
        return
    yield list(map(_cell, ("series", x_label, plot.y_label, "1 sigma")))
    for graph in plot.graphs:
        sigma = graph.errors if graph.band is None else graph.band
        points = zip(_plain(graph.x), _plain(graph.y), _plain(sigma) or [None] * len(graph.y), strict=True)
        yield from ([_cell(graph.label), *point] for point in points if point[1] is not None)


def _cell(text: str) -> str:
    """A spreadsheet takes what begins with one of these signs for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _text(label: str) -> str:
    return html.escape(label, quote=False)


def _axis(label: str, plot: Plot) -> dict[str, Any]:
    axis: dict[str, Any] = {"title": {"text": _text(label), "standoff": 8}}
    if label == WAVELENGTH and (ticks := plot.wavelength_ticks()):
        return axis | {"type": "log", "tickvals": ticks, "ticktext": [f"{nm:g}" for nm in ticks]}
    return axis | ({"tickformat": "d"} if label == ORBIT else {})


def _short_span(plot: Plot) -> dict[str, Any]:
    """Plotly would tick a day or two in hours, or in milliseconds."""
    days = [x for graph in plot.graphs for x in graph.x if isinstance(x, date)] if plot.is_in_time else []
    if not days or max(days) - min(days) > 2 * TIME_MARGIN:
        return {}
    return {"range": [str(min(days) - TIME_MARGIN), str(max(days) + TIME_MARGIN)]}


def _period_names(plot: Plot) -> list[dict[str, Any]]:
    """Periods of one kind are named in the caption instead."""
    if len({period.label for period in plot.periods}) < 2:
        return []
    look = {"yref": "paper", "y": 1, "xanchor": "right", "yanchor": "top", "textangle": -90, "showarrow": False}
    return [
        look | {"x": _plain([period.first])[0], "text": _text(period.label), "font": {"size": 10}}
        for period in plot.periods
    ]


def _line(graph: Graph, place: int, labels: Collection[str]) -> dict[str, Any]:
    """A graph such as "310 nm, model" has the place of "310 nm" in the legend."""
    leader = graph.label.rpartition(", ")[0]
    is_follower, has_others = leader in labels, len(labels) > 1
    is_dense, colour = len(graph.y) > MAX_MARKED_POINTS, COLOURS[place]
    is_sparsely_marked = graph.style == "lines" or (graph.style == "lines+markers" and is_dense)
    is_told_apart = is_follower or graph.dashed or graph.band is not None
    size = 6 if is_sparsely_marked else 3 if is_dense else 8 if len(graph.y) <= MAX_LARGE_MARKERS else 5
    marker = {"color": colour, "symbol": _MARKERS[place], "size": size}
    return {
        "name": _text(graph.label),
        "legendgroup": leader if is_follower else graph.label,
        "showlegend": not is_follower,
        "x": _plain(graph.x),
        "y": _plain(graph.y),
        "mode": "lines+markers" if graph.style == "lines" and has_others and not is_told_apart else graph.style,
        "line": {"color": colour, "width": 1.1 if is_dense else 1.6, "dash": "dash" if graph.dashed else "solid"},
        "marker": marker | {"maxdisplayed": MARKERS_ON_A_LINE * is_sparsely_marked},
        "error_y": {
            "array": [] if is_dense else _plain(graph.errors),
            "visible": bool(len(graph.errors)) and not is_dense,
            "color": colour + "90",
            "width": 0,
            "thickness": 1,
        },
    }


def _band(graph: Graph, edges: tuple[Floats, Floats], colour: str) -> dict[str, Any]:
    x, (low, high) = _plain(graph.x), map(_plain, edges)
    outline = {"x": x + x[::-1], "y": low + high[::-1], "mode": "none", "fill": "toself", "fillcolor": colour}
    return outline | {"opacity": SHADE_OPACITY / (1 + (colour == "#000000")), "showlegend": False, "hoverinfo": "skip"}


def _heatmap(image: Map) -> dict[str, Any]:
    values = {"x": _plain(image.x), "y": _plain(image.y), "z": list(map(_plain, image.values))}
    scale = {"zmin": image.span[0], "zmax": image.span[1], "colorscale": _SIGNED if image.signed else "Viridis"}
    bar = {"title": {"text": _text(image.label), "side": "right"}, "thickness": 10, "outlinewidth": 0}
    numbers = _NUMBERED | {"zmin": 0} if _is_table(image) else {}
    return {"type": "heatmap", "name": "", **values, **scale, **numbers, "colorbar": bar}


def _is_table(image: Map) -> bool:
    return not image.signed and image.values.size <= MAX_NUMBERED_CELLS


def _plain(values: Any) -> list[Any]:
    if len(values) and isinstance(values[0], date):
        return list(map(str, values))
    numbers = np.asarray(values, dtype=float)
    is_known = np.isfinite(numbers)
    numbers = np.where(is_known, numbers, 0.0)
    scale = 10.0 ** (DIGITS - 1 - np.floor(np.log10(np.clip(np.abs(numbers), 1e-15, 10.0 ** (DIGITS - 1)))))
    rounded = (np.round(numbers * scale) / scale).astype(object)
    rounded[~is_known] = None
    return rounded.tolist()
