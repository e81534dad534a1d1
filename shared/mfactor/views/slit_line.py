"""A solar line with the model of the slit function that was fitted to it."""

import numpy as np

from mfactor.pipeline.plots import COLOURS, WAVELENGTH
from mfactor.science.isrf.retrieval import LineFit
from mfactor.views.figures import drawing, png


def line_png(fit: LineFit, file: str) -> bytes | None:
    """None if the line was not fitted."""
    problem, line = fit.problem, fit.result
    if problem is None or fit.model is None:
        return None
    segment, nm = problem.segment, problem.wavelength_nm
    inside = (segment.wavelength_nm >= line.window_nm[0]) & (segment.wavelength_nm <= line.window_nm[1])
    with drawing(7.5, 4.6) as figure:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        scaled = segment.irradiance[inside] * np.mean(fit.model) / segment.irradiance[inside].mean()
        top.plot(segment.wavelength_nm[inside], scaled, color="#bbbbbb", linewidth=0.7, label="reference, sharpened")
        top.plot(nm, fit.model, color=COLOURS[0], label=f"model: {line.shape}, FWHM {line.fwhm_nm:.3f} nm")
        top.plot(nm, problem.signal, "o", color=COLOURS[1], markersize=3.5, label="measured")
        top.set(title=f"{file}, channel {line.channel}: {line.quality.replace('_', ' ')}", ylabel="relative signal")
        figure.legend(loc="outside lower center", ncols=3)
        bottom.axhline(0, color="#999999", linewidth=0.6)
        bottom.plot(nm, 100 * (problem.signal / fit.model - 1), "o-", color=COLOURS[1], markersize=3, linewidth=0.6)
        bottom.set(xlabel=WAVELENGTH, ylabel="residual (%)")
        return png(figure)
