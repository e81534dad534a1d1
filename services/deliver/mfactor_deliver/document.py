"""delivery.html, with its plot of the content check."""

import base64
import re
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from mfactor.archive.report import DOCUMENT, REPORT, Report
from mfactor.archive.verify import manifests
from mfactor.conversion import to_json
from mfactor.pipeline.plots import COLOURS
from mfactor.science.delivery.check import Mfactors
from mfactor.science.delivery.verdict import causes_of
from mfactor.science.instrument.pixels import Channel
from mfactor.science.instrument.profile import Profile
from mfactor.views.console.listing import state_of
from mfactor.views.console.notice import GRADE_TONES
from mfactor.views.pages import render

ALLOWED_COLOUR = "#e2e2e2"
# Bramstedt (2012, 2014) numbers m-factors by the version of the processor that takes them.
_VERSIONS = {"v7": "07 (end-to-end)", "v8": "08 (scanner model)", "nc": "NetCDF"}


def companion_files(report: Report, plot: bytes, instrument: str) -> dict[str, bytes]:
    """All files of a delivery but the products."""
    document = render("mfactor_deliver", "delivery.html", **document_values(report, plot, instrument))
    return manifests(report) | {REPORT: to_json(report).encode(), DOCUMENT: document.encode()}


def document_values(report: Report, plot: bytes, instrument: str) -> dict[str, object]:
    paths, surfaces = list(report.days[0].sources), list(report.days[0].thickness_nm)
    versions = " and ".join(_VERSIONS[version] for version in report.versions)
    return {
        "report": report,
        "state": state_of(report),
        "plot": plot,
        "paths": paths,
        "surfaces": surfaces,
        "instrument": instrument,
        "mfactor_version": f"{versions}, made by {report.provenance.software}",
        "tones": GRADE_TONES,
        "causes": causes_of(report.graded("hold") or report.graded("warning")),
    }


def plot_in(folder: Path) -> bytes:
    """The plot of an existing delivery, whose document is the only place that has it."""
    text = (folder / DOCUMENT).read_bytes() if (folder / DOCUMENT).is_file() else b""
    match = re.search(rb"data:image/png;base64,([^\"]+)", text)
    return base64.b64decode(match[1]) if match else b""


def ratio_plot(ratio: Mfactors, profile: Profile) -> bytes:
    """A panel for each spectrum's channel, and one for all bands."""
    from mfactor.views.figures import drawing, png

    shown = {name: np.where(np.isfinite(ratio[path]), ratio[path], np.nan) for path, name in profile.delivered.items()}
    panels = len(profile.spectral_channels) + int(profile.bands.any())
    # A fixed layout halves the time that drawing takes.
    with drawing(10, height := 1 + 2 * (rows := -(-panels // 2)) + (rows == 1), layout=None) as figure:
        figure.subplots_adjust(
            left=0.075, right=0.99, bottom=0.5 / height, top=1 - 0.6 / height, hspace=0.36, wspace=0.16
        )
        for number, channel in enumerate(profile.spectral_channels, 1):
            _draw_channel(figure.add_subplot(rows, min(panels, 2), number), shown, channel, profile.pixels_of(channel))
        if profile.bands.any():
            _draw_bands(figure.add_subplot(rows, min(panels, 2), panels), shown, profile)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="upper center", ncols=4)
        figure.supxlabel("detector pixel" if profile.spectral_channels else "band", fontsize=9, y=0.003)
        figure.supylabel("ratio to the previous delivery day", fontsize=9, x=0.003)
        return png(figure)


def _draw_channel(axes: Any, ratios: Mfactors, channel: Channel, span: slice) -> None:
    (first, last), limit = channel.check_pixels, channel.check_limit
    pixels, reach = np.arange(span.start, span.stop), 1.4 * (limit - 1)
    axes.fill_between([first, last], 1 / limit, limit, color=ALLOWED_COLOUR, linewidth=0, label="allowed")
    for colour, (name, shown) in zip(cycle(COLOURS), ratios.items(), strict=False):
        checked = shown[:, first : last + 1]
        if channel.check_median:
            checked = np.median(checked, axis=1)
            where, values = np.array([first, last]), np.array([checked, checked]).T
        else:
            where, values = pixels, shown[:, span]
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        axes.fill_between(where, low, high, color=colour, alpha=0.45, linewidth=0.4, label=name)
        reach = max(reach, 1.1 * np.abs(checked[np.isfinite(checked)] - 1).max(initial=0))
    axes.locator_params(nbins=4)
    title = f"Channel {channel.number}" + (", median" if channel.check_median else "")
    axes.set(title=title, xlim=(span.start, span.stop - 1), ylim=(1 - min(reach, 1), 1 + min(reach, 25)))


def _draw_bands(axes: Any, ratios: Mfactors, profile: Profile) -> None:
    """A mark for each day."""
    limits = profile.by_pixel([channel.check_limit for channel in profile.channels])[profile.bands]
    places = np.arange(limits.size)
    axes.bar(places, limits - 1 / limits, 0.8, 1 / limits, color=ALLOWED_COLOUR, label="allowed")
    for number, (name, shown) in enumerate(ratios.items()):
        beside = np.tile(places + 0.7 * ((number + 0.5) / len(ratios) - 0.5), len(shown))
        axes.plot(beside, shown[:, profile.bands].ravel(), "_", color=COLOURS[number % len(COLOURS)], ms=12, label=name)
    labels = [f"{nm:g} nm" for nm in profile.nominal_wavelength_nm[profile.bands]]
    step = -(-len(labels) // 24)  # No more can be read.
    axes.set_xticks(places[::step], labels if len(labels) <= 12 else [label.split()[0] for label in labels[::step]])
    axes.use_sticky_edges = False
    axes.set(title="Bands", ymargin=0.15)
