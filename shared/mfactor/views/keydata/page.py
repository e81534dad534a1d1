"""The report of a record fit, as one page that needs no other file."""

from collections.abc import Sequence

from mfactor.views.figures import chart_png
from mfactor.views.keydata.figures import FitFigures, cautions, fit_findings
from mfactor.views.keydata.plots import Section
from mfactor.views.pages import render

# In inches: of a plot, and of an averaging kernel.
PLOT_SIZE, KERNEL_SIZE = (6.2, 3.6), (3.1, 2.6)


def report_page(
    name: str,
    outcome: str,
    figures: FitFigures | None,
    lines: Sequence[str],
    sections: Sequence[Section],
    simulated: bool,
) -> str:
    """`name` is the instrument's, `outcome` says what became of the fit, and `lines` are further findings."""
    pictures = {
        section.key: [
            chart_png(plot, *(KERNEL_SIZE if section.key == "kernels" else PLOT_SIZE)) for plot in section.plots
        ]
        for section in sections
    }
    return render(
        "mfactor.views.pages",
        "keydata.html",
        name=name,
        outcome=outcome,
        figures=figures,
        findings=[*(fit_findings(figures) if figures else ()), *lines],
        cautions=cautions(figures.fit) if figures else [],
        sections=[section for section in sections if section.plots],
        pictures=pictures,
        simulated=simulated,
    )
