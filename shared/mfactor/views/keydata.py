"""The pictures of what `keydata fit` found."""

from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.deriving import Derived
from mfactor.pipeline.plots import COLOURS
from mfactor.science.derivation.contaminant import DerivedContaminant, Misfit
from mfactor.science.instrument.keydata import Instrument
from mfactor.views.figures import drawing, png


def pictures_of(derived: Derived, instrument: Instrument) -> dict[str, bytes]:
    """By their captions."""
    pictures = dict(_of_contaminant(derived.contaminant, instrument)) if derived.contaminant else {}
    if derived.burn_in is not None or derived.bad_spells:
        pictures["The lamp's burn-in, and the bad pixels"] = _detector(derived)
    return pictures


def _of_contaminant(found: DerivedContaminant, instrument: Instrument) -> list[tuple[str, bytes]]:
    table, order = found.table, np.argsort(found.bin_nm)
    with drawing(10, 3.4) as figure:
        old = instrument.keydata.contaminant.at(table.wavelength_nm)
        for axes, name, values, sigma, before in zip(
            figure.subplots(1, 2), "nk", table.values, table.sigma, old, strict=True
        ):
            for outside in (
                (table.wavelength_nm[0], found.fitted_nm[0]),
                (found.fitted_nm[1], table.wavelength_nm[-1]),
            ):
                axes.axvspan(*outside, color="#eeeeee", linewidth=0)
            axes.fill_between(
                table.wavelength_nm, np.maximum(values - 2 * sigma, 0), values + 2 * sigma, alpha=0.25, linewidth=0
            )
            axes.plot(table.wavelength_nm, values, color=COLOURS[0], label="fitted, with 2 sigma")
            axes.plot(table.wavelength_nm, before, "--", color=COLOURS[1], label="in use")
            axes.set(title=name, xscale="log", xlabel="wavelength (nm)")
            axes.set_xticks(
                ticks := [nm for nm in (250, 400, 600, 1000, 2000) if nm < table.wavelength_nm[-1]], map(str, ticks)
            )
            axes.minorticks_off()
        axes.legend()
        index = png(figure)
    with drawing(10, 3.4) as figure:
        by_day, by_bin = figure.subplots(1, 2)
        for colour, name, side in ((COLOURS[1], "in use", found.before), (COLOURS[0], "fitted", found.after)):
            for held_out in {m.held_out for m in side}:
                chosen: list[Misfit] = [m for m in side if m.held_out == held_out]
                days: Any = [m.day for m in chosen]
                label = name + ", left out of the fit" * held_out
                by_day.plot(
                    days,
                    [m.reduced_chi_square for m in chosen],
                    "o",
                    color=colour,
                    fillstyle="none" if held_out else "full",
                    label=label,
                    markersize=4,
                )
            rms = np.sqrt(np.mean([_between_paths(m.left) ** 2 for m in side], axis=0))
            by_bin.plot(found.bin_nm[order], 100 * rms[order], color=colour)
        by_day.set(title="Reduced chi-square of each day")
        by_day.legend(fontsize=8)
        by_bin.set(title="Misfit between the light paths, rms", xlabel="wavelength (nm)", ylabel="%")
        misfit = png(figure)
    with drawing(10, 3.2) as figure:
        axes = figure.subplots()
        for name, moved in found.moved.items():
            axes.plot(found.bin_nm[order], 100 * moved[order], label=name)
        axes.set(xlabel="wavelength (nm)", ylabel="change of the correction (%)")
        axes.grid(alpha=0.25)
        if found.moved:
            axes.legend()
        move = png(figure)
    return [
        ("The index n - ik. In the grey parts it is a continuation, with no data", index),
        ("The misfit before and after, with each table taken as right", misfit),
        (f"How far the correction of {found.used[-1]} moves at the ends of the scan", move),
    ]


def _between_paths(left: Floats) -> Floats:
    """Of the two that agree best in each bin, which leaves out the etalon and the Sun's lines."""
    return np.diff(np.sort(np.nan_to_num(left), axis=0), axis=0).min(axis=0)


def _detector(derived: Derived) -> bytes:
    with drawing(10, 3.2) as figure:
        axes = figure.subplots()
        for number, row in enumerate(() if derived.burn_in is None else derived.burn_in, 1):
            axes.plot(row, label=f"factor before burn {number}")
        for colour, name in zip(COLOURS[2:], ("dead", "erratic"), strict=False):
            pixels = [spell.pixel for spell in derived.bad_spells or () if spell.kind == name]
            axes.plot(pixels, np.ones(len(pixels)), "|", color=colour, markersize=14, label=name)
        axes.set(xlabel="detector pixel", ylabel="factor")
        axes.legend()
        return png(figure)
