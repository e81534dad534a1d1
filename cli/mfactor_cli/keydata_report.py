"""What `keydata fit` found, as figures for the terminal and as a page with pictures."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.deriving import Derived
from mfactor.science.derivation.contaminant import DerivedContaminant, Misfit
from mfactor.science.instrument.keydata import Instrument
from mfactor.views.figures import drawing, png
from mfactor.views.pages import render
from mfactor.views.plots import COLOURS


@dataclass(frozen=True)
class ReferenceThickness:
    surface: str
    assumed_nm: float
    fitted_nm: float
    sigma_nm: float
    determined: bool


@dataclass(frozen=True)
class ContaminantFigures:
    """The misfits are median reduced chi-squares, with the table in use and with the new one."""

    days: int
    dropped_days: tuple[date, ...]
    held_out_days: int
    fitted_nm: tuple[float, float]
    misfit: tuple[float, ...]
    held_out_misfit: tuple[float, ...] | None
    largest_move: dict[str, float]
    reference: tuple[ReferenceThickness, ...]
    uses_reference: bool


def contaminant_figures(found: DerivedContaminant, instrument: Instrument) -> ContaminantFigures:
    def misfit(held_out: bool) -> tuple[float, ...]:
        sides = (found.before, found.after)
        return tuple(float(np.median([m.reduced_chi_square for m in side if m.held_out == held_out])) for side in sides)

    profile, held_out = instrument.profile, sum(m.held_out for m in found.after)
    rows = zip(
        profile.surfaces,
        profile.initial_thickness_nm.tolist(),
        *found.reference_nm.tolist(),
        found.is_determined,
        strict=True,
    )
    moves = {
        name: float(moved[np.abs(moved).argmax()]) for name, moved in found.moved.items() if np.isfinite(moved).all()
    }
    return ContaminantFigures(
        len(found.used), found.dropped, held_out, found.fitted_nm, misfit(False), misfit(True) if held_out else None,
        moves, tuple(ReferenceThickness(*row) for row in rows), found.uses_reference,
    )  # fmt: skip


def findings(derived: Derived, instrument: Instrument) -> list[str]:
    lines = []
    if derived.contaminant:
        found = contaminant_figures(derived.contaminant, instrument)
        first, last = found.fitted_nm
        lines.append(
            f"contaminant: fitted at {first:.0f}-{last:.0f} nm from {found.days} complete days, and continued "
            "smoothly beyond"
        )
        lines.append(
            "reduced chi-square of a day, as a median: {:.1f} with the table in use, {:.1f} with the new one".format(
                *found.misfit
            )
        )
        if found.held_out_misfit:
            lines.append(
                f"on {found.held_out_days} days left out of the fit: "
                + "{:.1f} and {:.1f}".format(*found.held_out_misfit)
            )
        lines += [f"left out, as no film explains it: {day}" for day in found.dropped_days]
        lines += [f"the correction moves by up to {move:+.2%} ({where})" for where, move in found.largest_move.items()]
        for row in found.reference:
            value = f"{row.fitted_nm:.2f} ± {row.sigma_nm:.2f} nm, assumed {row.assumed_nm:.2f}"
            lines.append(
                f"reference day, {row.surface}: {value}"
                + ", which the record does not determine" * (not row.determined)
            )
        lines.append(f"the {'fitted' if found.uses_reference else 'assumed'} thicknesses of the reference day are used")
        if "polarisation" in instrument.keydata.stand_ins:
            lines.append(
                "the polarisation table is a stand-in, which limits this fit and the correction; supply it if you can"
            )
    if derived.burn_in is not None:
        lines.append(f"wls_burn_in: the burns changed the lamp by up to {np.abs(derived.burn_in - 1).max():.1%}")
    if derived.dead_and_erratic:
        dead, erratic = derived.dead_and_erratic
        new = int(np.sum((dead | erratic) & ~instrument.keydata.bad_pixels))
        lines.append(f"bad_pixels: {dead.sum()} dead and {erratic.sum()} erratic, of which {new} were not listed")
    return lines + [f"{name}: not derived: {why}" for name, why in derived.skipped.items()]


def report_page(derived: Derived, instrument: Instrument, stored: bool, simulated: bool) -> str:
    pictures = dict(_pictures(derived.contaminant, instrument)) if derived.contaminant else {}
    if derived.burn_in is not None or derived.dead_and_erratic:
        pictures["The lamp's burn-in, and the bad pixels"] = _detector(derived)
    return render(
        "mfactor_cli",
        "keydata.html",
        findings=findings(derived, instrument),
        pictures=pictures,
        stored=stored,
        simulated=simulated,
    )


def _pictures(found: DerivedContaminant, instrument: Instrument) -> list[tuple[str, bytes]]:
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
        for colour, name, mask in zip(COLOURS[2:], ("dead", "erratic"), derived.dead_and_erratic or (), strict=False):
            axes.plot(np.flatnonzero(mask), np.ones(mask.sum()), "|", color=colour, markersize=14, label=name)
        axes.set(xlabel="detector pixel", ylabel="factor")
        axes.legend()
        return png(figure)
