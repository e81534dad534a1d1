"""The figures of Bramstedt (2014), from a timeline."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator

from mfactor.arrays import Floats
from mfactor.pipeline.plots import WAVELENGTH, Graph, Plot, in_time
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import PathName
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.values import DayValues
from mfactor.views.figures import chart_png, drawing, plots_png, png

# An image is no wider or higher than this on a screen, so more would only cost memory.
MAX_COLUMNS, PIXEL_STEP = 500, 4


@dataclass
class Collected:
    """What the figures need of a timeline: small things of every day, and spectra of some."""

    days: list[date] = field(default_factory=list)
    thickness_nm: list[Any] = field(default_factory=list)
    pmd: list[Any] = field(default_factory=list)
    gaps: list[list[int]] = field(default_factory=list)
    spectrum_days: list[date] = field(default_factory=list)
    spectra: dict[tuple[str, PathName], list[Any]] = field(default_factory=dict)
    bands: dict[tuple[str, PathName], list[Any]] = field(default_factory=dict)


def collect(values: Iterable[DayValues], stride: int, model: ScannerModel) -> Collected:
    """The throughput is taken at nominal angles, so that the seasons of the real ones do not show."""
    collected, instrument = Collected(), model.instrument
    profile = instrument.profile
    nominal = {path: profile.path_angles(path) for path in profile.delivered}
    nominal |= {state.path: instrument.keydata.angles[state.id] for state in reversed(profile.states)}
    for number, day in enumerate(values):
        collected.days.append(day.day)
        collected.thickness_nm.append(day.thickness.thickness_nm)
        collected.pmd.append(day.pmd_residual)
        collected.gaps.append([day.thickness.gap_days, *(day.paths[name].gap_days for name in profile.delivered)])
        collected.spectrum_days += [day.day] * (number % stride == 0)
        for name in profile.delivered if number % stride == 0 else ():
            path = model.detector.scanner.on(day.day).path(name, nominal[name])
            residual = np.where(instrument.profile.blind, np.nan, day.paths[name].residual)
            for kind, spectrum in (("throughput", path.throughput(day.thickness.thickness_nm)), ("residual", residual)):
                collected.spectra.setdefault((kind, name), []).append(spectrum[::PIXEL_STEP].astype(np.float32))
                collected.bands.setdefault((kind, name), []).append(spectrum[profile.bands])
            collected.bands.setdefault(("mfactor", name), []).append(day.paths[name].end_to_end[profile.bands])
    return collected


def timeline_figures(
    collected: Collected, model: ScannerModel, suffix: str
) -> Iterator[tuple[str, Callable[[], bytes]]]:
    """Each figure's name, and what draws its PNG. `suffix` goes into every title."""
    profile, pmd_nm = model.instrument.profile, model.instrument.keydata.pmd_wavelengths

    def chart(
        title: str, unit: str, labels: Iterable[str], rows: Any, days: list[date] = collected.days
    ) -> Callable[[], bytes]:
        columns = zip(labels, np.array(rows).T.tolist(), strict=True)
        traces = [in_time(label, days, values) for label, values in columns]
        return partial(chart_png, Plot(title + suffix, "", unit, traces))

    titles = {
        "throughput": f"Scanner throughput relative to {collected.days[0]}",
        "residual": "Residual m-factor",
        "mfactor": "End-to-end m-factor",
    }
    for (kind, path), spectra in collected.spectra.items() if profile.spectral_channels else ():
        image = np.array(spectra) / (spectra[0] if kind == "throughput" else 1)
        title = f"{titles[kind]}, {path} path{suffix}"
        yield f"{kind}_{path}", partial(_by_channel, title, image, collected.days, profile, model.wavelength_nm)
    for (kind, path), rows in collected.bands.items() if profile.bands.any() else ():
        values = np.array(rows) / (rows[0] if kind == "throughput" else 1)
        bands = (f"{nm:g} nm" for nm in profile.nominal_wavelength_nm[profile.bands])
        name = f"{kind}_{path}" + "_bands" * bool(profile.spectral_channels)
        yield name, chart(f"{titles[kind]}, {path} path", "factor", bands, values, collected.spectrum_days)
    surfaces = (surface.replace("_", " ") for surface in profile.surfaces)
    yield "thicknesses", chart("Contaminant thickness", "nm", surfaces, collected.thickness_nm)
    if profile.pmd_wavelength_nm:
        pmds = (f"PMD {n}, {nm:g} nm" for n, nm in enumerate(pmd_nm, 1))
        yield "pmds", chart("Residual m-factors of the PMDs", "residual", pmds, collected.pmd)
    yield "gaps", chart("Length of the interpolation", "days", ["thicknesses", *profile.delivered], collected.gaps)


def key_data_figures(model: ScannerModel, suffix: str) -> Iterator[tuple[str, Callable[[], bytes]]]:
    instrument = model.instrument

    def titled(title: str, table: str) -> str:
        is_published = table in ("oxide", "aluminium") and not instrument.keydata.materials
        return title + (" (stand-in)" if table in instrument.keydata.stand_ins else "" if is_published else suffix)

    grid_nm = np.geomspace(model.wavelength_nm.min(), model.wavelength_nm.max(), 600)
    layers = {"contaminant": "Contaminant", "oxide": "Overcoat", "aluminium": "Metal"}
    indices = [
        Plot(titled(title, layer), WAVELENGTH, "", list(_index_graphs(instrument, layer, grid_nm)))
        for layer, title in layers.items()
    ]
    yield "indices", partial(plots_png, "Refractive indices", indices, len(indices), "center right")
    if not (profile := instrument.profile).spectral_channels:
        return
    weights = [Graph("weight", model.wavelength_nm[model.fit_pixels], model.fit_weight, "markers")]
    yield "weights", partial(chart_png, Plot(f"Weights of the fitted pixels{suffix}", WAVELENGTH, "weight", weights))
    pixels, burn_in = np.arange(float(profile.pixels)), np.where(profile.blind, np.nan, instrument.keydata.wls_burn_in)
    etalon = [Graph("etalon", pixels, instrument.keydata.etalon)]
    burns = [Graph(f"before {day}", pixels, row) for day, row in zip(profile.wls_burn_days, burn_in, strict=False)]
    corrections = [
        Plot(titled("On-ground to in-flight etalon", "etalon"), "detector pixel", "factor", etalon),
        Plot(titled("Burn-in of the lamp", "wls_burn_in"), "detector pixel", "factor", burns),
    ]
    yield "corrections", partial(plots_png, "Corrections", [plot for plot in corrections if plot.graphs], 1)


def _index_graphs(instrument: Instrument, layer: str, grid_nm: Floats) -> Iterator[Graph]:
    """Surfaces with the same index share their lines."""
    indices = [getattr(materials, layer) for materials in instrument.optics(grid_nm).materials]
    alike: dict[bytes, list[int]] = {}
    for number, index in enumerate(indices):
        alike.setdefault(index.tobytes(), []).append(number)
    for colour, numbers in enumerate(alike.values()):
        whose = "".join(f", {instrument.profile.surfaces[number]}" for number in numbers if len(alike) > 1)
        yield Graph(f"n{whose}", grid_nm, indices[numbers[0]].real, colour=colour)
        yield Graph(f"k{whose}", grid_nm, -indices[numbers[0]].imag, colour=colour, dashed=True)


def _by_channel(title: str, image: Floats, days: list[date], grid: PixelGrid, wavelength_nm: Floats) -> bytes:
    start, stop = np.array([days[0], days[-1]], dtype="M8[D]").astype(float)
    # A fixed layout and few ticks take a third of the time.
    with drawing(11, height := 1 + 2 * (rows := -(-len(grid.spectral_channels) // 2)), layout=None) as figure:
        figure.subplots_adjust(0.065, 0.45 / height, 0.925, 1 - 0.65 / height, wspace=0.34, hspace=0.4)
        figure.suptitle(title, y=1 - 0.1 / height)
        for number, channel in enumerate(grid.spectral_channels, 1):
            axes, pixels = figure.add_subplot(rows, 2, number), grid.pixels_of(channel)
            part = image[:, -(-pixels.start // PIXEL_STEP) : -(-pixels.stop // PIXEL_STEP)].T
            norm = CenteredNorm(1.0, max(float(np.nanpercentile(np.abs(part - 1), 99.5)), 1e-4))
            extent = start, stop + 1, *wavelength_nm[pixels][[0, -1]]
            shown = axes.imshow(
                part, origin="lower", aspect="auto", extent=extent, cmap="RdBu", norm=norm, interpolation="nearest"
            )
            axes.xaxis_date()
            axes.locator_params("y", nbins=3)
            axes.set_title(f"Channel {channel.number}", y=1)
            axes.set_ylabel(WAVELENGTH)
            axes.yaxis.set_label_coords(-0.12, 0.5)
            box = axes.get_position()
            figure.colorbar(shown, figure.add_axes((box.x1 + 0.005, box.y0, 0.01, box.height)), ticks=MaxNLocator(3))
        return png(figure)
