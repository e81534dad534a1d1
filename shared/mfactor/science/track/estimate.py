"""The running estimate: each day's thicknesses and m-factors, with their uncertainty (ATBD section 7)."""

from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.caching import cached
from mfactor.errors import MissingInputError
from mfactor.science.inference.smoother import Estimated
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.effects import OF_THE_INSTRUMENT
from mfactor.science.model.forward import ForwardModel, Ray
from mfactor.science.model.scan import SCAN_ANGLES, ScanCorrection, Viewing, scan_views, uncertainty_grid_nm
from mfactor.science.observe.scanner import ReferencedScanner, unmeasured_path
from mfactor.science.spectra.simple import clip_mfactor
from mfactor.science.track.across import across_the_scan
from mfactor.science.track.propagation import Propagated
from mfactor.science.track.response import Response
from mfactor.science.track.screening import Anomaly, Screened
from mfactor.science.track.series import Bracket, Point, Series
from mfactor.science.track.values import PathValues, Thickness, Uncertainty
from mfactor.science.track.window import Windows

# The uncertainty and the thicknesses' adjustment are computed so many days apart, and interpolated.
NODE_DAYS = 14
# So many modes of the instrument model's errors are stated by themselves.
SYSTEMATIC_MODES = 6


class _Node(NamedTuple):
    """`adjustment_nm` leads from the fitted thicknesses to those of the files. `variance` is at the measured angles."""

    adjustment_nm: Floats
    across: Propagated
    variance: dict[PathName, Floats]


class Estimate:
    """It has the days that were given to `screen`. Beyond the first and the last of them it stays as it is."""

    def __init__(self, screened: Screened, windows: Windows) -> None:
        self._screened, self._windows, self._profile = screened, windows, windows.profile
        self._posterior, self._epochs = screened.solutions[0], screened.solutions[0].problem.epochs
        self._fitted_nm = self._posterior.prior.thickness_nm(self._posterior.gaussian.mean)
        self._grid_nm, self._node, self.responses = uncertainty_grid_nm(self._profile), cached(self._propagated), {}
        for path in self._profile.residual_paths:
            if not (series := [obs for obs in screened.observations if obs.path == path]):
                raise MissingInputError(unmeasured_path(path, self._profile))
            self.responses[path] = Response(series, screened, windows)
        self._paths_on: dict[date, set[PathName]] = {}
        for observation in screened.observations:
            self._paths_on.setdefault(observation.time.date(), set()).add(observation.path)
        self._measured = Series([Point(day, 0, None) for day in sorted(self._paths_on)])
        self._response = cached(self._response_at, len(self.responses))

    @property
    def anomalies(self) -> list[Anomaly]:
        """Those of the screening, with the size of each step in the single pixels."""
        return [replace(a, log_signal=self._step(a)) if a.is_step else a for a in self._screened.anomalies]

    def _step(self, anomaly: Anomaly) -> Floats | None:
        path = self._profile.residual_paths[0] if anomaly.state is None else self._profile.state(anomaly.state).path
        if anomaly.log_signal is None or path not in self.responses:
            return anomaly.log_signal
        return anomaly.log_signal + self.responses[path].step(anomaly.first_day.toordinal())[: self._profile.pixels]

    def bracket(self, path: PathName, day: date) -> Bracket:
        bracket = self.responses[path].series.bracket(day)
        # Before a path's first measurement, the others tell its changes (Bramstedt 2014, eq. 4.1).
        is_early = bracket.source == "pred." and not self.responses[path].series.is_after_last(day)
        if is_early and self._profile.first_usable_day(path) > date.min:
            return self.responses[self._profile.residual_paths[0]].series.bracket(day)._replace(source="interp.")
        return bracket

    def thickness(self, day: date) -> Thickness:
        """It is "meas." on a complete day."""
        epoch, bracket = self._epoch(day), self._measured.bracket(day)
        paths = self._paths_on.get(day, set())
        source = "interp." if bracket.source == "meas." and not self._profile.is_complete(paths) else bracket.source
        adjustment_nm, sigma_nm = sum(
            (share * np.array([node.adjustment_nm, node.across.uncertainty_nm]) for share, node in self._nodes(epoch)),
            np.zeros((2, 1)),
        )
        thickness_nm = np.maximum(self._fitted_nm[epoch] + adjustment_nm, 0.0)
        return Thickness(source, bracket.gap_days, bracket.nearest_days, thickness_nm, sigma_nm)

    def path(self, path: PathName, day: date) -> PathValues:
        epoch, bracket = self._epoch(day), self.bracket(path, day)
        end_to_end = clip_mfactor(np.exp(-self._response(path, epoch).value[: self._profile.pixels]), self._profile)
        residual = self._residual(path, day, end_to_end, self._windows.model.detector)
        angles = self.responses[path].viewing(self._epochs.days[epoch]).angles
        return PathValues(bracket.source, bracket.gap_days, bracket.nearest_days, angles, residual, end_to_end)

    def pmd_residual(self, day: date) -> Floats | None:
        if not self.responses[path := self._profile.residual_paths[0]].has_pmds:
            return None
        mfactor = np.exp(-self._response(path, self._epoch(day)).value[self._profile.pixels :])
        return self._residual(path, day, mfactor, self._windows.model.pmds)

    def uncertainty(self, path: PathName, day: date) -> Uncertainty:
        """ATBD section 9."""
        epoch, source, profile = self._epoch(day), self._profile.residual_path(path), self._profile
        nodes, rows = self._nodes(epoch), np.array([view.path == path for view in scan_views(profile)], dtype=bool)
        shape = len(profile.scan(path, SCAN_ANGLES)), self._grid_nm.size
        scan, modes = np.zeros(shape), np.zeros((SYSTEMATIC_MODES, *shape))
        for share, node in nodes if rows.any() else ():
            scan += share * node.across.scan_sigma[rows]
            modes[: self._rotation.shape[1]] += share * np.moveaxis(
                node.across.of_the_model[rows] @ self._rotation, -1, 0
            )
        fitted = sum(share * node.variance[source] for share, node in nodes)
        lasting = self._lasting_variance(source, epoch, fitted)
        random = (
            np.maximum(fitted - lasting, 0.0)
            + self._response(source, epoch).variance[self._grid_pixels]
            + self._open_variance(day)
        )
        lasting = lasting + self.responses[source].uncorrected_variance(epoch)[self._grid_pixels]
        other = np.sqrt(np.maximum(scan**2 - np.sum(modes**2, axis=0), 0.0))
        systematic = np.array([*modes, other, np.sqrt(lasting) * np.ones(shape)])
        return Uncertainty(scan, np.sqrt(scan**2 + lasting + random), np.sqrt(random) * np.ones(shape), systematic)

    def _response_at(self, path: PathName, epoch: int) -> Estimated:
        return self.responses[path].at(epoch)

    def _epoch(self, day: date) -> int:
        return min(int(np.searchsorted(self._epochs.days, day.toordinal())), self._epochs.days.size - 1)

    def _residual(self, path: PathName, day: date, mfactor: Floats, referenced: ReferencedScanner) -> Floats:
        """ATBD eq. 25."""
        response, time = self.responses[path], self._epochs.days[self._epoch(day)]
        optics = referenced.scanner.on(day).path(path, response.viewing(time).angles)
        throughput = optics.throughput(self.thickness(day).thickness_nm)
        return referenced.reference_throughput[response.state_on(time)] / (mfactor * throughput)

    def _nodes(self, epoch: int) -> list[tuple[float, _Node]]:
        """The two around an epoch, each with its share."""
        days = self._epochs.days[self._node_epochs]
        place = float(np.interp(self._epochs.days[epoch], days, np.arange(days.size)))
        shares = {int(place): 1 - place % 1, int(place) + 1: place % 1}
        return [(share, self._node(int(self._node_epochs[number]))) for number, share in shares.items() if share]

    @cached_property
    def _node_epochs(self) -> Integers:
        days, last = self._epochs.days, self._measured.points[-1].day.toordinal()
        steps = [change.first_day + shift for change in self._screened.changes for shift in (-1, 0)]
        regular = last + NODE_DAYS * np.round((days - last) / NODE_DAYS)
        return np.unique(np.searchsorted(days, [days[0], *regular, *steps, days[-1]]).clip(max=days.size - 1))

    def _propagated(self, epoch: int) -> _Node:
        viewings = {path: response.viewing(self._epochs.days[epoch]) for path, response in self.responses.items()}
        with np.errstate(all="ignore"):
            across = across_the_scan(self._screened.solutions, epoch, viewings, self._windows)
        variance = {path: self._measured_variance(path, epoch, viewing) for path, viewing in viewings.items()}
        return _Node(across.thickness_nm - self._fitted_nm[epoch], across, variance)

    def _measured_variance(self, path: PathName, epoch: int, viewing: Viewing) -> Floats:
        """Of the instrument's part of the window's model, at the measured angles."""
        posterior, prior, windows = self._posterior, self._posterior.prior, self._windows
        rays = [Ray(path, viewing.angles, self._epochs.ages[epoch]), Ray(path, viewing.reference_angles, 0.0)]
        thickness_nm = np.array([self._fitted_nm[epoch], self._profile.reference_nm])
        optics = ForwardModel(windows.optical, rays).linearised(
            prior.coefficients(posterior.gaussian.mean), thickness_nm
        )
        by_coefficients = (optics.by_terms[0] - optics.by_terms[1])[
            :, windows.optical.term_of
        ] * windows.optical.modes.T
        of_state = by_coefficients @ prior.coefficient_basis + optics.by_thickness[0] @ prior.thickness_basis_nm[epoch]
        members = [(e.name, e.part) for e in posterior.problem.covariance.effects if e.name in OF_THE_INSTRUMENT]
        covariance, number = posterior.problem.covariance, self._epochs.paths.index(path)
        of_effects = covariance.rows(members, epoch, number)
        for origin in np.flatnonzero(self._epochs.ages == 0).tolist():
            of_effects = of_effects - covariance.rows(members, origin, number)  # The ice has no value of its own there.
        rows = np.hstack([of_state, of_effects])
        variance = np.sum(posterior.gaussian.combined_root(rows) ** 2, axis=1)
        return windows.bins.to_pixels(variance)[self._grid_pixels] * max(posterior.reduced_chi_square, 1.0)

    def _lasting_variance(self, path: PathName, epoch: int, fitted: Floats | float) -> Floats | float:
        """Of the level and the Sun, as the instrument model has them. Without one, all of the window's error lasts."""
        learned, day = self._windows.learned, self._epochs.days[epoch]
        parts = learned.lasting_variances(self.responses[path].state_on(day), day, self._grid_nm) if learned else {}
        return sum(parts.values(), 0.0) if parts else fitted

    def _open_variance(self, day: date) -> Floats | float:
        """Of the changes of which it is not yet known whether they belong in the correction."""
        anomalies = (a for a in self._screened.anomalies if a.first_day <= day and not a.is_left_out)
        sizes = (a.log_signal[self._grid_pixels] for a in anomalies if a.rival and a.log_signal is not None)
        return sum(((size / 2) ** 2 for size in sizes), 0.0)

    @cached_property
    def _grid_pixels(self) -> Integers:
        """Where channels overlap, the checked pixels speak for a wavelength."""
        checked = np.flatnonzero(self._profile.checked)
        return checked[np.abs(self._windows.model.wavelength_nm[checked] - self._grid_nm[:, None]).argmin(axis=1)]

    @cached_property
    def _rotation(self) -> Floats:
        """From the instrument model's errors to those few that matter most on its last day."""
        if not (learned := self._windows.learned):
            return np.zeros((0, 0))
        profile, best, age = self._profile, learned.modes[0], self._profile.decades(learned.last_day)
        nominal = {path: Viewing(*[profile.path_angles(path)] * 2) for path in profile.residual_paths}
        scan = ScanCorrection(self._windows.on_grid, scan_views(profile), nominal, age)
        here = scan.linear(best.coefficients, best.thickness_nm[-1])
        errors = here.by_coefficients @ learned.coefficient_root + here.by_thickness @ learned.thickness_root[-1]
        errors = (errors / profile.ultraviolet_growth(self._grid_nm)[:, None]).reshape(-1, errors.shape[-1])
        left, _, right = np.linalg.svd(errors, full_matrices=False)
        return (right.T * np.where(left.sum(axis=0) < 0, -1, 1))[:, :SYSTEMATIC_MODES]
