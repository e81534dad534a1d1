"""One wavelength and angle over the mission: each measurement, the estimate, its forecast, and the innovations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from itertools import cycle

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.errors import NotFoundError
from mfactor.formats.source import quoted
from mfactor.pipeline.plots import BAND_SIGMAS, Graph, Period, Plot, dates
from mfactor.pipeline.record_parts import Arrays, Part, joined, kept_pixels
from mfactor.pipeline.setup import Setup
from mfactor.science.instrument.geometry import angle_label
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.model.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.values import PathValues
from mfactor.views.console.correction import RANGE_MARGIN
from mfactor.views.console.notice import counted
from mfactor.views.events import event_periods

# Where the aerosol index and the mirrors' loss meet.
USUAL_NM = 340.0
# Places in `COLOURS`.
ESTIMATE, LEFT_OUT, MEASURED = 6, 1, (0, 2, 3, 4, 5)


@dataclass(frozen=True)
class Choice:
    """`column` is among the kept pixels. Without `angle_deg`, it is the end-to-end m-factor."""

    path: PathName
    column: int
    wavelength_nm: float
    angle_deg: float | None


def mission_days(setup: Setup) -> tuple[date, date]:
    """From the launch to the end of the forecast."""
    launch = setup.profile.launch
    return launch.date(), (setup.data_time() or launch).date() + timedelta(setup.settings.timeline.horizon_days)


def within_mission(setup: Setup, day: date) -> date:
    first, last = mission_days(setup)
    if not first <= day <= last:
        raise NotFoundError(
            f"{day} has no correction: there is one from the launch on {first} to {last}, where the forecast ends"
        )
    return day


def source_text(values: PathValues) -> str:
    if values.source == "meas.":
        return "Measured on this day."
    if values.source == "interp.":
        return f"Interpolated over a gap of {counted(values.gap_days, 'day')}."
    return f"Predicted, {counted(values.nearest_days, 'day')} from the nearest measurement."


def chosen(model: ScannerModel, path: str | None, wavelength_nm: float | None, angle_deg: float | None) -> Choice:
    """The nearest wavelength that is kept. A path that does not scan has no angle to choose."""
    profile = model.instrument.profile
    if (path := path or profile.earth_path) not in profile.delivered:
        raise NotFoundError(f"no light path {quoted(path)} is delivered")
    if (scan := profile.paths[path].scan) and angle_deg is not None:
        low, high = sorted((scan.from_deg, scan.to_deg))
        if not low <= angle_deg <= high:
            raise NotFoundError(f"the {path} path scans from {low:g}° to {high:g}°, and not to {angle_deg:g}°")
    kept_nm = model.wavelength_nm[kept_pixels(model)]
    column = int(np.abs(kept_nm - (USUAL_NM if wavelength_nm is None else wavelength_nm)).argmin())
    return Choice(path, column, float(kept_nm[column]), angle_deg if scan else None)


def series_plots(parts: Sequence[Part], choice: Choice, instrument: Instrument) -> list[Plot]:
    """Measurements are carried to the chosen path and angle by the estimate's own ratio."""
    if not (arrays := joined(parts, partial(_at, choice, instrument.profile))):
        return []
    profile, nodes, estimate = instrument.profile, arrays["days"], arrays["estimate"]
    days, states, is_left_out = arrays["about"][:, 0], arrays["about"][:, 1], arrays["about"][:, 2] > 0
    measured = profile.residual_path(choice.path)
    is_own = np.isin(states, [state.id for state in profile.states_of(measured)])
    residual = np.full(days.size, np.nan)
    residual[is_own] = arrays["measured"] - np.interp(days[is_own], nodes, arrays["as_measured"])

    def marks(values: Floats) -> list[Graph]:
        """The chosen path's states come first, and so keep their colours in both charts."""
        ordered = dict.fromkeys([*np.unique(states[is_own]).tolist(), *np.unique(states).tolist()])
        groups = [
            (f"state {state} ({profile.state(state).path})", (states == state) & ~is_left_out, colour)
            for state, colour in zip(ordered, cycle(MEASURED))
        ]
        return [
            Graph(label, dates(days[shown]), values[shown], "markers", colour=colour)
            for label, members, colour in (*groups, ("left out", is_left_out, LEFT_OUT))
            if (shown := members & np.isfinite(values)).any()
        ]

    periods = event_periods(instrument, *dates(nodes[[0, -1]]))
    periods += map(Period, *[dates(arrays["events"])] * 2, arrays["event_names"])
    newest, sigma = days[is_own & ~is_left_out].max(initial=0), 100 * np.exp(-estimate) * arrays["sigma"]
    carried = _loss(residual + np.interp(days, nodes, estimate))
    graphs = [*marks(carried), *estimate_graphs(nodes, _loss(estimate), sigma, newest)]
    scan, where = profile.paths[choice.path].scan, "end to end"
    if scan and choice.angle_deg is not None:
        where = f"{angle_label(scan.angle)} {choice.angle_deg:g}°"
    loss = Plot(
        f"Loss of the {choice.path} path at {choice.wavelength_nm:.1f} nm, {where}", "", "loss (%)", graphs, periods
    )

    # What is left out has no part in the estimate, which so predicts it.
    innovation = 100 * np.expm1(np.where(is_left_out, -residual, arrays["innovation"][:, 0]))
    sigma = 100 * arrays["innovation"][known := is_own & np.isfinite(arrays["innovation"][:, 1]), 1]
    expected = Graph(f"expected of {measured}", dates(days[known]), 0 * sigma, colour=ESTIMATE, band=sigma, dashed=True)
    # An event may bring anything, so the band has no bound there.
    usual = BAND_SIGMAS * np.median(sigma) if sigma.size else 0.0
    reach = (1 + RANGE_MARGIN) * float(np.nanmax([usual, *np.abs(innovation)]))
    title, graphs = f"Innovations at {arrays['bin_nm'][-1]:.0f} nm", [*marks(innovation), expected]
    unnamed = [replace(period, label="") for period in periods]
    return [loss, Plot(title, "", "innovation (%)", graphs, unnamed, y_range=(-reach, reach))]


def estimate_graphs(days: Integers, values: Floats, sigma: Floats, newest: int) -> list[Graph]:
    """Up to the newest measurement's day, and dashed after it. The note's method states no uncertainty."""
    spans = (("estimate", days <= newest), ("forecast", days >= newest))
    has_band = np.isfinite(sigma).all()
    return [
        Graph(
            name,
            dates(days[span]),
            values[span],
            "lines",
            (),
            ESTIMATE,
            sigma[span] if has_band else None,
            name == "forecast",
        )
        for name, span in spans
        if span.any()
    ]


def progress(parts: Sequence[Part]) -> str:
    """Empty once the charts of these parts are up to date."""
    missing = sum(not part.path.exists() for part in parts)
    return f"Not up to date: {counted(missing, 'half-year')} still to compute. This fills in by itself." * bool(missing)


def _at(choice: Choice, profile: Profile, part: Arrays) -> Arrays:
    path, column, weights = choice.path, choice.column, _weights(choice, profile)
    measured, nearest = profile.residual_path(path), np.abs(part["bin_nm"] - choice.wavelength_nm).argmin()
    grid_nm = uncertainty_grid_nm(profile)
    return {name: part[name] for name in ("days", "about", "events", "event_names")} | {
        "estimate": part[f"{path}/estimate"][..., column] @ weights,
        "sigma": np.array([np.interp(choice.wavelength_nm, grid_nm, weights @ row) for row in part[f"{path}/sigma"]]),
        "as_measured": part[f"{measured}/as_measured"][:, column],
        "measured": part[f"{measured}/measured"][:, column],
        "innovation": part["innovation"][..., nearest],
        "bin_nm": part["bin_nm"][[nearest]],
    }


def _weights(choice: Choice, profile: Profile) -> Floats:
    """Of the kept angles: the polynomial through them."""
    if not (scan := profile.paths[choice.path].scan):
        return np.ones(1)
    if choice.angle_deg is None:
        return np.eye(1 + SCAN_ANGLES)[0]
    place = (choice.angle_deg - scan.from_deg) / (scan.to_deg - scan.from_deg)
    nodes = np.vander(np.linspace(0, 1, SCAN_ANGLES))
    return np.r_[0.0, np.linalg.solve(nodes.T, np.vander([place], SCAN_ANGLES)[0])]


def _loss(log_mfactor: Floats) -> Floats:
    return -100 * np.expm1(-log_mfactor.astype(float))
