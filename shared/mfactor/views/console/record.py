"""The record's further sections: the films, and what the fits of single days have found."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from mfactor.archive.audit import AuditLog
from mfactor.archive.home import Home
from mfactor.archive.results import Job
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.monitors.scanner_summary import SHOWN_NM, DaySummary, scanner_charts
from mfactor.pipeline.plots import Graph, Plot, dates
from mfactor.pipeline.record_parts import LONE_REFERENCE, Arrays, Part, joined, kept_pixels
from mfactor.science.instrument.options import Priors
from mfactor.science.instrument.profile import Profile
from mfactor.science.observe.scanner import ScannerModel
from mfactor.views.console.months import months_of, plots_by_months
from mfactor.views.console.notice import label
from mfactor.views.console.series import estimate_graphs
from mfactor.views.events import event_periods

# By key: the title, and how to read it.
SECTIONS = {
    "films": (
        "Films",
        "The contaminant, with 2 sigma. Each half-year is estimated by itself, so the line may jump between two. "
        "A day that has every light path also has a fit of its own, with 1 sigma.",
    ),
    "sources": (
        "Bench, lamp and Sun",
        "What the fits of single days attribute to other causes than the films. Only a day that has every light path "
        "has a fit. The instrument's page has these changes from the whole record.",
    ),
    "detector": ("Detector", "The shift of the wavelengths, and the particle hits that were mended, on those days."),
}


def sections_of(profile: Profile, priors: Priors) -> dict[str, tuple[str, str]]:
    """Bands have no wavelength shift, and no neighbours to show a hit. A prior of 0 turns its effect off."""
    has_lamp = any(state.source == "lamp" for state in profile.states)
    has_sources = has_lamp or priors.bench_loss or priors.solar_variability
    is_shown = {"detector": profile.spectral_channels, "sources": has_sources}
    return {key: words for key, words in SECTIONS.items() if is_shown.get(key, True)}


def section_plots(section: str, of_days: Sequence[Plot], parts: Sequence[Part], model: ScannerModel) -> list[Plot]:
    if section == "films":
        fitted = [graph for plot in of_days if plot.y_label == "nm" for graph in plot.graphs]
        return list(_film_plots(parts, fitted, model))
    if section == "detector":
        return [plot for plot in of_days if plot.y_label == "pixels"]
    # An effect that the priors have turned off is 0 throughout.
    return [p for p in of_days if p.y_label not in ("nm", "pixels") and any(np.any(graph.y) for graph in p.graphs)]


def day_fit_plots(home: Home, audit: AuditLog, scanner: ScannerMonitor) -> list[Plot]:
    """From the complete days alone, which are a fraction of the archive."""

    def read(first: date, last: date) -> Iterator[DaySummary]:
        return map(DaySummary.of, filter(None, map(scanner.stored, _complete_jobs(scanner, first, last))))

    def draw(days: list[DaySummary]) -> Iterator[Plot]:
        if len(days) > 1 and days[1].day - days[0].day > LONE_REFERENCE:
            days = days[1:]
        for plot in scanner_charts(days, scanner.configured.profile):
            yield replace(plot, periods=event_periods(scanner.spectrometer, days[0].day, days[-1].day))

    return plots_by_months(scanner.name, partial(months_of, home, audit, scanner, scanner.model()), read, draw)


def _complete_jobs(scanner: ScannerMonitor, first: date, last: date) -> Iterator[Job]:
    """A job's digests cost more than the listing that shows most days to be incomplete."""
    archive, instrument = scanner.archive, scanner.instrument
    for day in archive.days(instrument, first, last):
        might_be = scanner.may_be_complete([entry.id for entry in archive.all_entries(instrument, day)])
        if might_be and (job := scanner.job(day)) and scanner.may_be_complete(job.inputs):
            yield job


def _film_plots(parts: Sequence[Part], fitted: Sequence[Graph], model: ScannerModel) -> Iterator[Plot]:
    """Each film has its own plot, as one may be a hundred times as thick as another."""
    profile, kept_nm = model.instrument.profile, model.wavelength_nm[kept_pixels(model)]
    path, columns = profile.earth_path, np.unique([np.abs(kept_nm - nm).argmin() for nm in SHOWN_NM])

    def picked(part: Arrays) -> Arrays:
        return {name: part[name] for name in ("days", "about", "films")} | {
            "scan": part[f"{path}/estimate"][..., columns]
        }

    if not (arrays := joined(parts, picked)):
        return
    days, newest = dates(arrays["days"]), arrays["about"][:, 0].max(initial=0)
    periods = event_periods(model.instrument, days[0], days[-1])
    for surface, (nm, sigma_nm) in zip(profile.surfaces, arrays["films"].T, strict=True):
        of_surface = (graph for graph in fitted if graph.label == surface.replace("_", " "))
        graphs = [replace(graph, label="day's fit", style="markers") for graph in of_surface]
        graphs += estimate_graphs(arrays["days"], nm, sigma_nm, newest)
        yield Plot(f"Film on {label(surface)}", "", "nm", graphs, periods)
    if profile.paths[path].scan:
        (first, last), ratios = profile.scan(path, 2), 100 * np.expm1(arrays["scan"][:, -1] - arrays["scan"][:, 1])
        graphs = [Graph(f"{nm:.0f} nm", days, row) for nm, row in zip(kept_nm[columns], ratios.T, strict=True)]
        yield Plot(f"The {path} correction at {last}, relative to {first}", "", "difference (%)", graphs, periods)
