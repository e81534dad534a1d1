"""What a monitor tells the status, the page and the metrics, in terms that need no instrument."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mfactor.pipeline.plots import Graph, Plot


@dataclass(frozen=True)
class Gauge:
    """A metric without its `mfactor_` prefix. `samples` is by tuples of label values, which must be few."""

    name: str
    help: str
    labels: tuple[str, ...] = ()
    samples: Mapping[Any, float] = field(default_factory=dict)


def single(name: str, text: str, value: float | None) -> Gauge:
    """With no labels, and with no sample if there is no value."""
    return Gauge(name, text, (), {} if value is None else {(): float(value)})


@dataclass(frozen=True)
class Summary:
    """`off` says why a monitor cannot work, and what to supply. `charts` are `listed` plots."""

    title: str
    off: str | None = None
    facts: tuple[str, ...] = ()
    alerts: tuple[str, ...] = ()
    gauges: tuple[Gauge, ...] = ()
    charts: tuple[dict[str, Any], ...] = ()


def listed(plots: Iterable[Plot]) -> tuple[dict[str, Any], ...]:
    """Plots in time, with the keys that the status has as JSON."""

    def trace(graph: Graph) -> dict[str, Any]:
        values, errors = (list(map(float, row)) for row in (graph.y, graph.errors))
        return {"label": graph.label, "days": list(graph.x), "values": values, "errors": errors}

    return tuple({"title": p.title, "unit": p.y_label, "traces": list(map(trace, p.graphs))} for p in plots)
