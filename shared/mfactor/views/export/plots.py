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
from mfactor.pipeline.plots import COLOURS, WAVELENGTH, Plot, in_time
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import PathName
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.values import DayValues
from mfactor.views.figures import chart_png, drawing, png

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
    yield "indices", partial(_indices, model.instrument, model.wavelength_nm, suffix)
    if model.instrument.profile.spectral_channels:
        yield "weights", partial(_weights, model.wavelength_nm[model.fit_pixels], model.fit_weight, suffix)
        yield "corrections", partial(_corrections, model.instrument, suffix)


def _suffix_of(table: str, instrument: Instrument, suffix: str) -> str:
    is_published = table in ("oxide", "aluminium") and not instrument.keydata.materials
    return " (stand-in)" if table in instrument.keydata.stand_ins else "" if is_published else suffix


def _indices(instrument: Instrument, wavelength_nm: Floats, suffix: str) -> bytes:
    grid = np.geomspace(wavelength_nm.min(), wavelength_nm.max(), 600)
    surfaces = dict(zip(instrument.profile.surfaces, instrument.optics(grid).materials, strict=True))
    titles = {"contaminant": "Contaminant", "oxide": "Overcoat", "aluminium": "Metal"}
    with drawing(10, 3.4) as figure:
        for axes, (name, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
            alike: dict[bytes, list[str]] = {}
            for surface, materials in surfaces.items():
                alike.setdefault(getattr(materials, name).tobytes(), []).append(surface)
            for names in alike.values():
                index, whose = getattr(surfaces[names[0]], name), f", {', '.join(names)}" * (len(alike) > 1)
                (line,) = axes.plot(grid, index.real, label=f"n{whose}")
                axes.plot(grid, -index.imag, "--", color=line.get_color(), label=f"k{whose}")
            axes.set(title=title + _suffix_of(name, instrument, suffix), xlabel=WAVELENGTH)
            axes.legend()
        return png(figure)


def _weights(wavelength_nm: Floats, weight: Floats, suffix: str) -> bytes:
    with drawing(8.5, 3.2) as figure:
        axes = figure.subplots()
        axes.plot(wavelength_nm, weight, ".", markersize=2, color=COLOURS[1])
        axes.set(title=f"Weights of the fitted pixels{suffix}", xlabel=WAVELENGTH, ylabel="weight", ylim=(0, None))
        return png(figure)


def _corrections(instrument: Instrument, suffix: str) -> bytes:
    keydata, profile = instrument.keydata, instrument.profile
    with drawing(8.5, 5) as figure:
        etalon, burn_in = figure.subplots(2, sharex=True)
        etalon.plot(keydata.etalon, linewidth=0.6)
        etalon.set(title="On-ground to in-flight etalon" + _suffix_of("etalon", instrument, suffix), ylabel="factor")
        burn_in.plot(np.where(profile.blind, np.nan, keydata.wls_burn_in).T, linewidth=0.8)
        title = "Burn-in of the lamp" + _suffix_of("wls_burn_in", instrument, suffix)
        burn_in.set(title=title, xlabel="detector pixel", ylabel="factor")
        burn_in.legend([f"before {day}" for day in profile.wls_burn_days])
        return png(figure)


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
