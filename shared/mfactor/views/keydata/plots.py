"""The plots of a record fit, by section. A section that the instrument gives nothing for is left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.calibration.comparison import Comparison
from mfactor.pipeline.plots import COLOURS, WAVELENGTH, Graph, Map, Period, Plot, dates, spectrum
from mfactor.pipeline.record_parts import LONE_REFERENCE
from mfactor.science.instrument.bad_pixels import BadInterval
from mfactor.science.instrument.geometry import angle_label
from mfactor.science.instrument.instrument_model import DiffuserSeasons
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import Profile
from mfactor.science.record.report import EarthTrend, ErrorBudget, Misfit, RecordFit, RetrievedCurve, Topic
from mfactor.views.console.notice import label
from mfactor.views.events import event_periods

# Up to so many bins are bands: each gets a graph of its own, and no line joins them.
FEW_BINS = 8
# A cause is drawn if it reaches this share of the total somewhere. The others are drawn as one.
VISIBLE_SHARE = 0.15
# With fewer degrees of freedom than this, an averaging kernel is blank.
VISIBLE_FREEDOM = 0.5
# The number of curves in the diffuser's two charts.
SEASON_ANGLES, SEASON_WAVELENGTHS = 3, 4
BLACK, GREY = COLOURS.index("#000000"), COLOURS.index("#999999")

# Each topic's title, its unit, and the factor to that.
_TOPICS: dict[Topic, tuple[str, str, float]] = {
    "thickness": ("Thickness", "thickness (nm)", 1.0),
    "n": ("Real part n of the film's index", "n", 1.0),
    "k": ("Imaginary part k of the film's index", "k", 1.0),
    "darkening": ("Darkening of the film", "change of k (%)", 100.0),
    "polarisation": ("Polarisation sensitivity of the bench", "mu", 1.0),
    "bench": ("Bench", "change (%)", 100.0),
    "lamp": ("Lamp", "change (%)", 100.0),
    "sun": ("Sun", "change (%)", 100.0),
}


@dataclass(frozen=True, eq=False)
class Section:
    """`key` serves as an anchor, and `remark` says how to read the plots."""

    key: str
    title: str
    remark: str
    plots: Sequence[Plot]


def fit_sections(fit: RecordFit, instrument: Instrument) -> list[Section]:
    events = event_periods(instrument, fit.model.first_day, fit.model.last_day)

    def curves(*topics: Topic) -> list[Plot]:
        return [plot for topic in topics for plot in _curve_plots(fit, topic, events)]

    sections = [
        Section(
            "budget",
            "Error budget",
            "The 1 sigma that each cause puts on the correction on the record's last day. They add in quadrature. "
            "A delivery adds the errors of its own weeks' measurements.",
            [_budget_plot(fit.budget)],
        ),
        Section(
            "earth",
            "The Earth's trend across the scan",
            "Once corrected it should be the same at all angles, and is then the Earth's own. Dashed lines are as "
            "measured. Only a target that the fit has not seen is an independent test.",
            [plot for trend in fit.earth for plot in _earth_plots(trend, fit.bin_nm)],
        ),
        Section("films", "Films over time", "Bands are 2 sigma.", curves("thickness")),
        Section(
            "index",
            "Index of the film",
            "Thickness and index trade against each other, so the correction is known far better than either. "
            "The band is that of the first surface.",
            curves("n", "k", "darkening"),
        ),
        Section(
            "polarisation",
            "Polarisation",
            "The on-ground table with the fitted correction. The bands are those of the last day.",
            curves("polarisation"),
        ),
        Section(
            "diffuser",
            "The diffuser's seasons",
            "What the diffuser adds to the signal as the Sun's angle moves. It is no degradation, and is taken out.",
            [plot for seasons in fit.model.seasons for plot in _season_plots(seasons, instrument.profile)],
        ),
        Section("sources", "Bench, lamp and Sun", "Changes since the reference day.", curves("bench", "lamp", "sun")),
        Section(
            "misfit",
            "Misfit",
            "The post-fit residuals. A pattern here shows what the model lacks.",
            [plot for misfit in fit.misfits for plot in _misfit_plots(misfit, fit.bin_nm, events)],
        ),
        Section(
            "kernels",
            "Averaging kernels",
            "How each fitted coefficient follows the true ones. The diagonal is 1 where the record decides, and 0 "
            "where the prior does. Titles give the degrees of freedom, and a large group shows its leading part.",
            list(_kernel_plots(fit)),
        ),
        Section(
            "left-out",
            "Cross-validation",
            "Days that were held out of the fit. Above 0, this model predicts a day better than the tables alone.",
            list(_left_out_plots(fit)),
        ),
    ]
    return [section for section in sections if section.plots]


def comparison_section(comparison: Comparison | None) -> Section:
    plots = []
    if comparison and comparison.moves:
        order = np.argsort(comparison.wavelength_nm)
        order = order[np.isfinite(next(iter(comparison.moves.values()))[order])]
        graphs = [
            Graph(where, comparison.wavelength_nm[order], 100 * move[order]) for where, move in comparison.moves.items()
        ]
        plots.append(
            Plot(f"Change of the correction across the scan, {comparison.day}", WAVELENGTH, "change (%)", graphs)
        )
    remark = "The newest complete day, fitted with this model and with what was in force."
    return Section("move", "What it changes", remark, plots)


def detector_section(burn_in: Floats | None, intervals: Sequence[BadInterval], profile: Profile) -> Section:
    plots = []
    if burn_in is not None:
        nm = profile.nominal_wavelength_nm
        graphs = [spectrum(f"before burn {number}", nm, row, profile) for number, row in enumerate(burn_in, 1)]
        plots.append(Plot("The lamp's burn-in", WAVELENGTH, "factor", graphs))
    if intervals:
        graphs = []
        for kind in ("dead", "erratic"):
            if of_kind := [interval for interval in intervals if interval.kind == kind]:
                onsets = [max(interval.first_day, profile.launch.date()) for interval in of_kind]
                graphs.append(Graph(kind, onsets, [interval.pixel for interval in of_kind], "markers"))
        plots.append(Plot("Bad pixels, at their first bad day", "", "pixel", graphs))
    return Section("detector", "Lamp's burn-in and bad pixels", "A pixel that was always bad stands at launch.", plots)


def _curve_plots(fit: RecordFit, topic: Topic, events: Sequence[Period]) -> Iterator[Plot]:
    title, unit, factor = _TOPICS[topic]

    def graph(curve: RetrievedCurve) -> Graph:
        order = np.argsort(curve.x)
        value, sigma = factor * curve.value[order], factor * curve.sigma[order]
        x = dates(curve.x[order]) if curve.axis == "day" else curve.x[order]
        if curve.axis == "wavelength" and curve.x.size <= FEW_BINS:
            return Graph(curve.name, x, value, "markers", sigma.tolist())
        return Graph(curve.name, x, value, band=sigma)

    groups: dict[tuple[str, str], list[Graph]] = {}
    for curve in (curve for curve in fit.curves if curve.topic == topic):
        # Each film gets a plot, as one may be a hundred times as thick as another. So does each aperture.
        name = label(curve.name) if topic in ("thickness", "n", "k") else curve.name
        part, _, legend = (name, "", name) if topic == "thickness" else name.rpartition(", ")
        groups.setdefault((curve.axis, part), []).append(replace(graph(curve), label=legend))
    for (axis, part), graphs in groups.items():
        if not any(np.any(graph.y) or np.any(graph.band) or np.any(graph.errors) for graph in graphs):
            continue  # The priors have turned this effect off.
        if topic == "polarisation":  # Each element comes for two days, whose bands would hide each other.
            newest = {graph.label.split()[0]: graph for graph in graphs}.values()
            graphs = [graph if graph in newest else replace(graph, band=None) for graph in graphs]
        if topic in ("n", "k"):  # The surfaces' bands are nearly the same, and would hide the lines.
            graphs[1:] = [replace(graph, band=None) for graph in graphs[1:]]
        name = f"{title}: {part}" if part else title
        yield Plot(name, "", unit, graphs, events) if axis == "day" else Plot(name, WAVELENGTH, unit, graphs)


def _budget_plot(budget: ErrorBudget) -> Plot:
    order = np.argsort(budget.wavelength_nm)
    causes = {cause: 100 * sigma[order] for cause, sigma in budget.by_cause.items()}
    total = np.linalg.norm(list(causes.values()), axis=0)
    ranked = sorted(causes, key=lambda cause: -float(np.sum(causes[cause] ** 2)))
    shown = [cause for cause in ranked if np.any(causes[cause] > VISIBLE_SHARE * total)][:BLACK]
    rows = [("total", total, BLACK), *((cause, causes[cause], number) for number, cause in enumerate(shown))]
    if others := [causes[cause] for cause in ranked if cause not in shown]:
        rows.append(("all others", np.linalg.norm(others, axis=0), GREY))
    nm = budget.wavelength_nm[order]
    graphs = [
        Graph(name, nm, sigma, "lines+markers" if nm.size <= FEW_BINS else "lines", colour=colour)
        for name, sigma, colour in rows
    ]
    return Plot(f"Error budget: {budget.where}", WAVELENGTH, "1 sigma (%)", graphs)


def _season_plots(seasons: DiffuserSeasons, grid: PixelGrid) -> Iterator[Plot]:
    nm, angles, lit = grid.nominal_wavelength_nm, seasons.angle_deg, np.flatnonzero(~grid.blind)
    pixels = np.unique(lit[((np.arange(SEASON_WAVELENGTHS) + 0.5) / SEASON_WAVELENGTHS * lit.size).astype(int)])
    by_angle = 100 * seasons.angle_modes.T @ seasons.spectra[:, pixels]
    graphs = [
        Graph(f"{nm[pixel]:.0f} nm", angles, values, band=None if number else 100 * seasons.sigma)
        for number, (pixel, values) in enumerate(zip(pixels, by_angle.T, strict=True))
    ]
    yield Plot(
        f"Diffuser of {seasons.path}, by angle", f"{angle_label(seasons.angle)} angle (degrees)", "change (%)", graphs
    )
    if grid.spectral_channels:
        chosen = np.linspace(angles[0], angles[-1], SEASON_ANGLES)
        graphs = [spectrum(f"{deg:.1f}°", nm, 100 * seasons.at(deg), grid) for deg in chosen]
        yield Plot(f"Diffuser of {seasons.path}, by wavelength", WAVELENGTH, "change (%)", graphs)


def _misfit_plots(misfit: Misfit, bin_nm: Floats, events: Sequence[Period]) -> Iterator[Plot]:
    in_time, by_nm = np.argsort(misfit.days), np.argsort(bin_nm)
    if in_time.size > 2 and np.diff(misfit.days[in_time[:2]])[0] > LONE_REFERENCE.days:
        in_time = in_time[1:]
    days, nm = dates(misfit.days[in_time]), bin_nm[by_nm]
    measured, optics, residual = (
        100 * values[in_time][:, by_nm].T for values in (misfit.measured, misfit.optics, misfit.postfit_residual)
    )
    if nm.size > FEW_BINS:
        yield Plot(
            f"Misfit of {misfit.path}", "", WAVELENGTH, [], map=Map(days, nm, residual, "ln(signal / model) (%)")
        )
        return
    labels = [f"{band:.0f} nm" for band in nm]
    graphs = [Graph(labels[n], days, row, "markers", colour=n) for n, row in enumerate(measured)]
    graphs += [Graph(f"{labels[n]}, model", days, row, colour=n) for n, row in enumerate(optics)]
    yield Plot(f"Record of {misfit.path}, and the optical model", "", "ln(signal / reference) (%)", graphs, events)
    graphs = [Graph(labels[n], days, row, "lines+markers") for n, row in enumerate(residual)]
    yield Plot(f"Misfit of {misfit.path}", "", "ln(signal / model) (%)", graphs, events)


def _earth_plots(trend: EarthTrend, bin_nm: Floats) -> Iterator[Plot]:
    known = np.flatnonzero(np.isfinite(trend.corrected).all(axis=0))
    shown, graphs = known[np.unique(np.geomspace(1, known.size, SEASON_WAVELENGTHS).round().astype(int) - 1)], []
    for colour, number in enumerate(shown):
        name, (before, after) = (
            f"{bin_nm[number]:.0f} nm",
            100 * np.array([trend.uncorrected, trend.corrected])[..., number],
        )
        graphs.append(Graph(name, trend.scan_deg, after, "lines+markers", colour=colour))
        graphs.append(Graph(f"{name}, raw", trend.scan_deg, before, colour=colour, dashed=True))
    title = f"{trend.name}, {'in the fit' if trend.is_fitted else 'not in the fit'}"
    yield Plot(title, "scan angle (°)", "trend (% a year)", graphs)


def _kernel_plots(fit: RecordFit) -> Iterator[Plot]:
    """The degrees of freedom say all about a group of one coefficient, and about one that the record does not see."""
    for group in fit.information:
        if len(group.averaging_kernel) == 1 or group.degrees_of_freedom < VISIBLE_FREEDOM:
            continue
        numbers = np.arange(1.0, len(group.averaging_kernel) + 1)
        kernel = Map(numbers, numbers, group.averaging_kernel, "response", limit=1.0)
        title = f"{group.effect}: {group.degrees_of_freedom:.1f} of {group.coefficients}"
        yield Plot(title, "true coefficient", "fitted coefficient", [], map=kernel)


def _left_out_plots(fit: RecordFit) -> Iterator[Plot]:
    if fit.left_out:
        days, gains = [day.day for day in fit.left_out], [day.new - day.in_force for day in fit.left_out]
        graphs = [Graph("gain", days, gains, "markers"), Graph("no gain", [min(days), max(days)], [0, 0], colour=GREY)]
        yield Plot("Gain on the held-out days", "", "ln(density with the model / without)", graphs)
