"""Write the files of a day, and read them back: what is checked is what is delivered."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np

from mfactor.archive.report import CorrectionUncertainty, DeliveredDay
from mfactor.archive.verify import digests
from mfactor.arrays import Floats
from mfactor.config.settings import INSTRUMENT_MODEL, DeliverySettings
from mfactor.formats.auxiliary import STAMP, AuxiliaryName, EndToEndFile, ScannerModelFile
from mfactor.formats.correction_file import CorrectionFile, CorrectionTable, Geometry, Label, PathUncertainties
from mfactor.formats.products import ProductFile, not_finite, polarisation_bytes, polarisation_name, read_product_file
from mfactor.formats.source import Source
from mfactor.pipeline.gate.checklist import check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.processor import lit_pixels
from mfactor.pipeline.gate.version_8 import loss_of, version_8_model
from mfactor.science.delivery.calendar import validity
from mfactor.science.delivery.clipping import clipped_loss
from mfactor.science.delivery.response import Response, angle_series, correction_terms, linear_weights
from mfactor.science.delivery.verdict import UNBOUNDED, Finding
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.model.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.values import RANDOM_DAYS, DayValues

# Linear interpolation over this step is good to 0.01 %, and to 0.03 % near 70 degrees.
INCIDENCE_STEP_DEG = 1.0
# A report has uncertainties to a part in a million.
PER_CENT_DIGITS = 4
# So many of a digest tell one instrument model from another.
DIGEST_DIGITS = 16


@dataclass(frozen=True, eq=False)
class DayProducts:
    """`files` and `written` are by version. `flaws` names the arrays that hold a value that is not finite."""

    entry: DeliveredDay
    files: dict[str, bytes]
    written: dict[str, ProductFile]
    flaws: list[str]


def day_products(
    values: DayValues,
    model: ScannerModel,
    settings: DeliverySettings,
    processing_time: datetime,
    is_last: bool,
    simulated: bool,
    delivery: str = "none",
    scaling_day: date | None = None,
) -> DayProducts:
    profile = model.instrument.profile
    name = AuxiliaryName(settings.originator, processing_time, *validity(values.day, is_last, profile))
    versions = ("v7", "v8") * profile.delivery.envisat + ("nc",) * (settings.netcdf or not profile.delivery.envisat)
    return products_of(values, model, name, versions, simulated, delivery, scaling_day)


def products_of(
    values: DayValues,
    model: ScannerModel,
    name: AuxiliaryName,
    versions: Collection[str],
    simulated: bool,
    delivery: str,
    scaling_day: date | None,
) -> DayProducts:
    """Versions 7 and 8 come together."""
    profile, thickness = model.instrument.profile, values.thickness
    made: dict[str, ProductFile] = {}
    with np.errstate(all="ignore"):
        if "v8" in versions:
            made |= _envisat_files(values, model, name, simulated)
        if "nc" in versions:
            sources: dict[str, str] = {path: values.paths[path].source for path in profile.delivered}
            label = Label(values.day, delivery, profile.reference_day, scaling_day or profile.reference_day, sources)
            made["nc"] = _correction_file(values, model, name, simulated, label)
        files = {version: file.to_bytes() for version, file in made.items()}
    written = {version: read_product_file(Source(f"{version}/{name}", data)) for version, data in files.items()}
    sums = {version: digests(data) for version, data in files.items()}
    entry = DeliveredDay(
        date=values.day,
        validity=name.validity,
        validity_stop=name.validity_stop,
        file=str(name)
        if profile.delivery.envisat
        else f"{profile.archive}_{name.processing_time:{STAMP}}_{name.validity}.nc",
        sources={product: values.paths[path].source for path, product in profile.delivered.items()},
        gap_days={product: values.paths[path].gap_days for path, product in profile.delivered.items()},
        thickness_source=thickness.source,
        thickness_nm=_by_surface(thickness.thickness_nm, profile),
        uncertainty_nm=_by_surface(thickness.uncertainty_nm, profile),
        md5={version: md5 for version, (md5, _) in sums.items()},
        sha256={version: sha256 for version, (_, sha256) in sums.items()},
    )
    return DayProducts(
        entry, files, written, [f"{v} {array}" for v, file in written.items() for array in not_finite(file)]
    )


@check("finite")
def check_finite(_: Evidence, products: Sequence[DayProducts]) -> Iterator[Finding]:
    if flawed := [day for day in products if day.flaws]:
        arrays = ", ".join(sorted({flaw for day in flawed for flaw in day.flaws}))
        what = f"{len(flawed)} days, from {flawed[0].entry.date}, hold values that are not finite: {arrays}"
        yield Finding("finite", what, UNBOUNDED)


def shared_tables(instrument: Instrument, processing_time: datetime) -> dict[str, bytes]:
    """By their path: what the files of all days need beside them."""
    if not instrument.profile.delivery.envisat:
        return {}
    return {polarisation_name(processing_time): polarisation_bytes(instrument.keydata.polarisation, processing_time)}


def _envisat_files(
    values: DayValues, model: ScannerModel, name: AuxiliaryName, simulated: bool
) -> dict[str, ProductFile]:
    profile = model.instrument.profile
    paths = {path: values.paths[path] for path in profile.delivered}
    held = version_8_model(values, model)
    v8 = ScannerModelFile(
        name,
        held.materials,
        np.full(len(profile.surfaces), held.materials.oxide_nm),
        held.thickness_nm,
        held.residuals,
        held.pmd_residuals,
        simulated,
        profile.reference_nm,
        profile.surfaces,
    )
    return {
        "v7": EndToEndFile(name, model.wavelength_nm, {p: v.end_to_end for p, v in paths.items()}, simulated),
        "v8": v8,
    }


def _correction_file(
    values: DayValues, model: ScannerModel, name: AuxiliaryName, simulated: bool, label: Label
) -> CorrectionFile:
    profile, scanner, thickness_nm = model.instrument.profile, model.detector.scanner, values.thickness.thickness_nm
    earth, scan = profile.earth_path, profile.paths[profile.earth_path].scan
    count = int(np.ceil((scan.to_deg - scan.from_deg) / INCIDENCE_STEP_DEG)) + 1 if scan else 1
    incidence = (
        np.linspace(scan.from_deg, scan.to_deg, count)
        if scan
        else np.array([*profile.path_angles(earth).values, 0.0][:1])
    )
    # The sides of a mirror are paths with one scan.
    alike = [path for path in profile.delivered if path == earth or (scan and profile.paths[path].scan == scan)]
    known = _uncertainties(values, model)
    tables = {path: _table(path, incidence, values, model, known) for path in alike}
    paths = {
        path: replace(profile.paths[path], nominal=profile.path_angles(path).by_name) for path in profile.delivered
    }
    geometry = Geometry(profile.angles, paths, earth, scan.angle if scan else None)
    return CorrectionFile(
        profile.name, name.processing_time, name.validity_start, name.validity_stop, simulated, geometry,
        profile.channel_number, profile.blind, incidence, tables, scanner.on(values.day).optics, scanner.optics,
        profile.surfaces, thickness_nm, profile.reference_nm,
        {path: values.paths[path].residual for path in profile.delivered},
        {path: values.paths[path].end_to_end for path in profile.delivered}, label, known,
    )  # fmt: skip


def _uncertainties(values: DayValues, model: ScannerModel) -> PathUncertainties:
    """NaN where the method states none. A path that does not scan has the same in all rows."""
    profile, origins = model.instrument.profile, model.instrument.keydata.origins
    grid_nm, stated = uncertainty_grid_nm(profile), [values.paths[path].uncertainty for path in profile.delivered]
    modes = max((len(sigma.systematic) for sigma in stated if sigma and sigma.systematic is not None), default=1)
    total, random = np.full((2, len(stated), SCAN_ANGLES, grid_nm.size), np.nan)
    systematic = np.full((len(stated), modes, SCAN_ANGLES, grid_nm.size), np.nan)
    for number, of_path in enumerate(stated):
        if of_path:
            total[number] = of_path.total
        if of_path and of_path.random is not None and of_path.systematic is not None:
            random[number], systematic[number] = of_path.random, of_path.systematic
    clipping = np.array([_clipping(values.paths[path].end_to_end, model, path) for path in profile.delivered])
    digest = next(origin.sha256 for origin in origins if origin.name == INSTRUMENT_MODEL)
    error_model = digest[:DIGEST_DIGITS] if model.instrument.keydata.instrument_model else "tables"
    return PathUncertainties(grid_nm, total, random, systematic, clipping, float(RANDOM_DAYS), error_model)


def _table(
    path: PathName, incidence_deg: Floats, values: DayValues, model: ScannerModel, known: PathUncertainties
) -> CorrectionTable:
    profile, number = model.instrument.profile, list(model.instrument.profile.delivered).index(path)
    table = _across_scan(path, incidence_deg, values, model) / values.paths[path].residual
    rows = np.array([np.interp(model.wavelength_nm, known.wavelength_nm, row) for row in known.total[number]], "f4")
    between = linear_weights(np.linspace(0, 1, incidence_deg.size), len(rows))
    relative = np.sqrt((between @ rows) ** 2 + known.clipping[number].astype("f4") ** 2)
    return CorrectionTable(np.where(profile.blind, 1.0, table), np.where(profile.blind, 0.0, relative * table))


def _across_scan(path: PathName, incidence_deg: Floats, values: DayValues, model: ScannerModel) -> Floats:
    """Optics that change need the mirrors anew at each angle, and a series needs a third of the angles."""
    profile, scanner, thickness_nm = model.instrument.profile, model.detector.scanner, values.thickness.thickness_nm
    light, nominal = profile.paths[path], profile.path_angles(path).by_name
    if light.scan and model.instrument.optics_vary:
        then = Response(light, scanner.optics, tuple(zip(profile.surfaces, profile.reference_nm, strict=True)))
        now = Response(light, scanner.on(values.day).optics, tuple(zip(profile.surfaces, thickness_nm, strict=True)))
        fixed = ((name, deg, deg) for name, deg in nominal.items() if name != light.scan.angle)
        ranges = (light.scan.angle, light.scan.from_deg, light.scan.to_deg), *fixed
        if series := angle_series(lambda angles: correction_terms(then, now, angles)[0], ranges):
            return series.at({light.scan.angle: incidence_deg}, incidence_deg.size)
    return model.across_scan(path, incidence_deg.size, values.day, thickness_nm)


def _clipping(mfactor: Floats, model: ScannerModel, path: PathName) -> Floats:
    """What the profile's limits take is an error that a processor has to know of, so it counts as uncertainty."""
    return np.expm1(clipped_loss(mfactor, lit_pixels(model, path), model.instrument.profile))


def _by_surface(values: Floats, profile: Profile) -> dict[str, float | None]:
    return {name: float(nm) if np.isfinite(nm) else None for name, nm in zip(profile.surfaces, values, strict=True)}


def uncertainty_rows(days: Sequence[DayValues], model: ScannerModel) -> Iterator[CorrectionUncertainty]:
    """At the ends and the middle of each path's scan, and at the start of each channel's checked pixels.

    What a version 8 file loses beside the instrument model counts too, and so does what clipping takes.
    """
    profile = model.instrument.profile
    shown_nm = np.round([profile.shortest_checked_nm(channel) for channel in profile.channels])
    first_pixels = [min(c.check_pixels, key=profile.nominal_wavelength_nm.__getitem__) for c in profile.channels]

    def per_cent(row: Floats, more: Floats | float = 0.0) -> tuple[float, ...]:
        shown = np.hypot(np.interp(shown_nm, uncertainty_grid_nm(profile), row), more)
        return tuple(np.round(100 * shown, PER_CENT_DIGITS).tolist())

    for day in days:
        for path, values in day.paths.items():
            if (known := values.uncertainty) and np.isfinite(known.total).all():
                scan, clipping = profile.scan(path, SCAN_ANGLES), _clipping(values.end_to_end, model, path)
                for row in range(0, len(scan), SCAN_ANGLES // 2):
                    angles, loss = scan[row] if len(scan) > 1 else values.angles, loss_of(day, model, path, scan[row])
                    total = per_cent(np.hypot(known.total[row], loss), clipping[first_pixels])
                    of_scan = per_cent(np.hypot(known.scan[row], loss))
                    yield CorrectionUncertainty(day.day, path, str(angles), tuple(shown_nm.tolist()), total, of_scan)
