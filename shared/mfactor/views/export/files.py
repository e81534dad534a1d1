"""Write the long record as NetCDF, as a table of thicknesses, or as auxiliary files."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mfactor import __version__
from mfactor.archive.files import replacing, write_atomically
from mfactor.errors import InputError, MfactorError
from mfactor.formats.table import table_text
from mfactor.pipeline.dataset.making import require_outside
from mfactor.pipeline.gate.products import day_products, shared_tables
from mfactor.pipeline.long_record import LongRecord
from mfactor.views.keydata.seasons import season_dataset, season_table

# Of the NetCDF export, in its attribute `format_version`.
FORMAT_VERSION = 4
UNCHECKED = "unchecked"


def writer_for(out: Path, table: str) -> Callable[[LongRecord, Path], list[Path]]:
    """By the suffix of `out`. A writer returns the files that it wrote."""
    writers = {".nc": netcdf, ".nc4": netcdf, ".csv": csv, "": auxiliary}
    if not (write := writers.get("" if out.is_dir() else out.suffix.lower())):
        raise InputError(f"{out}: give a name that ends in .nc or .csv, or a folder for auxiliary files")
    if table == "diffuser" and write is not csv:
        raise InputError(f"{out}: --table needs a name that ends in .csv; a NetCDF file has all tables")
    return diffuser_csv if table == "diffuser" else write


def netcdf(record: LongRecord, out: Path) -> list[Path]:
    setup, span = record.workspace.setup, record.span
    with record.timeline() if span else nullcontext(()) as days, replacing(out) as temporary:
        # While the first days are computed.
        import xarray as xr

        from mfactor.views.export.attribution import attribution_dataset, solar_dataset
        from mfactor.views.export.monitors import gome_dataset, isrf_dataset
        from mfactor.views.export.scanner import append_timeline, coordinates

        parts = [
            isrf_dataset([retrieval for day in record.results(setup.isrf) for retrieval in day.retrievals]),
            gome_dataset(setup.gome.analysed(record.results(setup.gome))),
        ]
        if span:
            parts.append(coordinates(setup.scanner.model(), span.first, span.last))
            if model := setup.instrument.keydata.instrument_model:
                parts += [solar_dataset(model.sun)] if model.sun else []
                parts.append(season_dataset(model))
        dataset = xr.merge(parts)
        # Text beyond ASCII would become an NC_STRING, which Fortran cannot read.
        dataset.attrs = {name: v.encode() if isinstance(v, str) else v for name, v in _attributes(record).items()}
        encoding: Any = {name: {"_FillValue": None} for name, v in dataset.coords.items() if v.dtype.kind == "f"}
        labels = (name for name, v in dataset.variables.items() if v.dtype.kind in "OU")
        encoding |= {name: {"dtype": "S1", "char_dim_name": f"{name}_strlen"} for name in labels}
        dataset.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
        if span:
            append_timeline(temporary, days, setup.profile)
            nuisance_estimates = attribution_dataset(record.summaries, span.first, span.last, setup.profile)
            nuisance_estimates.to_netcdf(temporary, mode="a", engine="netcdf4")
    return [out]


def csv(record: LongRecord, out: Path) -> list[Path]:
    with record.timeline(sys.maxsize) as days:
        from mfactor.views.export.scanner import thickness_columns

        columns = thickness_columns([(day.day, day.thickness) for day in days], record.workspace.profile.surfaces)
    write_atomically(out, table_text(columns).encode())
    return [out]


def diffuser_csv(record: LongRecord, out: Path) -> list[Path]:
    workspace = record.workspace
    if not (model := workspace.instrument.keydata.instrument_model):
        why = workspace.scanner.model_set_aside() or "none is in use; `mfactor keydata fit` derives one"
        raise InputError(f"the diffuser's seasons belong to the instrument model, and {why}")
    if not model.seasons:
        raise InputError(
            "the instrument model has no seasons: that needs a `diffuser_angle` which moves in the record",
            code="no_seasons",
        )
    write_atomically(out, season_table(model, workspace.profile, record.is_simulated).encode())
    return [out]


def auxiliary(record: LongRecord, out: Path) -> list[Path]:
    """Under names that no processor selects, as nothing has checked them."""
    workspace, written = record.workspace, []
    require_outside(workspace.home, out)
    time, settings = workspace.deliveries.next_processing_time(), workspace.settings
    model, scaling_day = workspace.scanner.model(), settings.timeline.scaling_day

    def write(name: str, data: bytes) -> None:
        written.append(out / name)
        write_atomically(written[-1], data, guarantee="none")

    with record.timeline() as days:
        for day in days:
            made = day_products(day, model, settings.delivery, time, False, record.is_simulated, UNCHECKED, scaling_day)
            if made.flaws:
                raise MfactorError(f"{day.day} has values that are not finite in: {', '.join(made.flaws)}")
            for version, data in made.files.items():
                write(replace(made.entry, file=f"{UNCHECKED}_{day.day:%Y%m%d}").path(version), data)
    for name, data in shared_tables(model.instrument, time).items():
        write(name, data)
    record.reporter.warn("exported files have had no content check; `mfactor dataset` makes a set for processors")
    return written


def _attributes(record: LongRecord) -> dict[str, object]:
    workspace, settings = record.workspace, record.workspace.settings
    return {
        "Conventions": "CF-1.10",
        "title": f"Degradation of {workspace.profile.name}, and the further monitors of mfactor",
        "source": f"mfactor {__version__}",
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} mfactor export",
        "references": "Bramstedt (2014), IUP-SCIA-TN-Mfactor; Krijger et al. (2014), Atmos. Meas. Tech. 7, 3387",
        "comment": record.caveats(),
        "key_data": "; ".join(f"{o.name}: {o.sha256}" for o in workspace.setup.key_data() if o.sha256),
        "settings": f"{settings.fit}; {settings.priors}; {settings.timeline}",
        "format_version": FORMAT_VERSION,
    }
