"""Write the auxiliary files of a day, and read them back: what is checked is what is delivered."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from mfactor.archive.report import CorrectionUncertainty, DeliveredDay
from mfactor.archive.verify import digests
from mfactor.arrays import Floats
from mfactor.formats.auxiliary import AuxiliaryName, EndToEndFile, ScannerModelFile, not_finite, read_auxiliary
from mfactor.formats.source import Source
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.robust.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.degradation.timeline import DayValues
from mfactor.science.delivery.calendar import validity
from mfactor.science.instrument.profile import DELIVERED_PATHS, SURFACES, Profile


@dataclass(frozen=True, eq=False)
class DayProducts:
    """`files` is by v7 and v8. `flaws` names the arrays that hold a value that is not finite."""

    entry: DeliveredDay
    files: dict[str, bytes]
    end_to_end: EndToEndFile
    scanner_model: ScannerModelFile
    flaws: list[str]


def day_products(
    values: DayValues, model: ScannerModel, originator: str, processing_time: datetime, is_last: bool, simulated: bool
) -> DayProducts:
    profile, thickness = model.instrument.profile, values.thickness
    name = AuxiliaryName(originator, processing_time, *validity(values.day, is_last, profile))
    paths = {path: values.paths[path] for path in DELIVERED_PATHS}
    v7 = EndToEndFile(name, model.wavelength_nm, {path: found.end_to_end for path, found in paths.items()}, simulated)
    v8 = ScannerModelFile(
        name,
        model.detector.scanner.materials,
        np.full(len(SURFACES), profile.oxide_nm),
        thickness.thickness_nm,
        {path: found.residual for path, found in paths.items()},
        dict.fromkeys(paths, values.pmd_residual),
        simulated,
        profile.initial_thickness_nm,
    )
    with np.errstate(over="ignore"):
        files = {"v7": v7.to_bytes(), "v8": v8.to_bytes()}
    written = {version: read_auxiliary(Source(f"{version}/{name}", data)) for version, data in files.items()}
    assert isinstance(written["v7"], EndToEndFile) and isinstance(written["v8"], ScannerModelFile)
    sums = {version: digests(data) for version, data in files.items()}
    entry = DeliveredDay(
        date=values.day,
        validity=name.validity,
        validity_stop=name.validity_stop,
        file=str(name),
        sources={DELIVERED_PATHS[path]: found.source for path, found in paths.items()},
        gap_days={DELIVERED_PATHS[path]: found.gap_days for path, found in paths.items()},
        thickness_source=thickness.source,
        thickness_nm=_by_surface(thickness.thickness_nm),
        uncertainty_nm=_by_surface(thickness.uncertainty_nm),
        md5={version: md5 for version, (md5, _) in sums.items()},
        sha256={version: sha256 for version, (_, sha256) in sums.items()},
    )
    flaws = [f"{version} {array}" for version, file in written.items() for array in not_finite(file)]
    return DayProducts(entry, files, written["v7"], written["v8"], flaws)


def _by_surface(values: Floats) -> dict[str, float | None]:
    return {name: float(value) if np.isfinite(value) else None for name, value in zip(SURFACES, values, strict=True)}


def uncertainty_rows(days: Sequence[DayValues], profile: Profile) -> Iterator[CorrectionUncertainty]:
    """At the ends and the middle of each path's scan, and at the start of each channel's checked pixels."""
    shown_nm = np.round([profile.nominal_wavelength_nm[channel.check_pixels[0]] for channel in profile.channels])

    def per_cent(row: Floats) -> tuple[float, ...]:
        return tuple(np.round(100 * np.interp(shown_nm, uncertainty_grid_nm(profile), row), 4).tolist())

    for day in days:
        for path, values in day.paths.items():
            if (known := values.uncertainty) and np.isfinite(known.total).all():
                scan = profile.scan(path, SCAN_ANGLES)
                for row in range(0, len(scan), SCAN_ANGLES // 2):
                    angles, parts = scan[row] if len(scan) > 1 else values.angles, (known.total[row], known.scan[row])
                    yield CorrectionUncertainty(
                        day.day, path, str(angles), tuple(shown_nm.tolist()), *map(per_cent, parts)
                    )
