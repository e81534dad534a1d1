"""delivery.html, with its plot of the content check."""

import base64
import re
from pathlib import Path

import numpy as np

from mfactor.archive.report import DOCUMENT, REPORT, Report
from mfactor.archive.verify import manifests
from mfactor.conversion import to_json
from mfactor.science.delivery.check import Mfactors
from mfactor.science.instrument.profile import Profile
from mfactor.views.pages import render


def papers(report: Report, plot: bytes, instrument: str) -> dict[str, bytes]:
    """All files of a delivery but the products."""
    document = render("mfactor_deliver", "delivery.html", **document_values(report, plot, instrument))
    return manifests(report) | {REPORT: to_json(report).encode(), DOCUMENT: document.encode()}


def document_values(report: Report, plot: bytes, instrument: str) -> dict[str, object]:
    paths, surfaces = list(report.days[0].sources), list(report.days[0].thickness_nm)
    return {"report": report, "plot": plot, "paths": paths, "surfaces": surfaces, "instrument": instrument}


def plot_in(folder: Path) -> bytes:
    """The plot of an existing delivery, whose document is the only place that has it."""
    text = (folder / DOCUMENT).read_bytes() if (folder / DOCUMENT).is_file() else b""
    found = re.search(rb"data:image/png;base64,([^\"]+)", text)
    return base64.b64decode(found[1]) if found else b""


def ratio_plot(ratio: Mfactors, profile: Profile) -> bytes:
    from mfactor.views.figures import drawing, png
    from mfactor.views.plots import COLOURS

    # A fixed layout halves the time that drawing takes.
    with drawing(10, 1 + 2 * (rows := -(-len(profile.channels) // 2)), layout=None) as figure:
        figure.subplots_adjust(
            left=0.075, right=0.99, bottom=0.5 / (1 + 2 * rows), top=1 - 0.6 / (1 + 2 * rows), hspace=0.36, wspace=0.16
        )
        for axes, channel in ((figure.add_subplot(rows, 2, c.number), c) for c in profile.channels):
            (first, last), limit, span = channel.check_pixels, channel.check_limit, profile.pixels_of(channel)
            pixels, reach = np.arange(span.start, span.stop), 1.4 * (limit - 1)
            axes.fill_between([first, last], 1 / limit, limit, color="#e2e2e2", linewidth=0, label="allowed")
            for colour, (path, name) in zip(COLOURS, profile.delivered.items(), strict=False):
                shown = np.where(np.isfinite(ratio[path]), ratio[path], np.nan)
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
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="upper center", ncols=4)
        figure.supxlabel("detector pixel", fontsize=9, y=0.003)
        figure.supylabel("ratio to the previous delivery day", fontsize=9, x=0.003)
        return png(figure)
