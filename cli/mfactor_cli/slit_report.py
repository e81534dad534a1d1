"""What `mfactor isrf` prints and draws."""

from collections.abc import Sequence
from pathlib import Path

from mfactor.archive.files import write_atomically
from mfactor.formats.fields import identifier
from mfactor.pipeline.monitors.isrf import ByLine, width_charts
from mfactor.pipeline.on_files.slit_function import SpectrumResult
from mfactor.science.isrf.retrieval import Line, LineFit
from mfactor.science.isrf.study import DatedLine, Study
from mfactor_cli.output import fixed, print_table, say


def print_result(result: SpectrumResult) -> None:
    known = result.reference_resolution_nm
    when = f"orbit {result.orbit}, " * bool(result.orbit) + (f"{result.time.date()}; " if result.time else "")
    say(f"{result.file}: {when}reference resolution {'unknown' if known is None else f'{known:g} nm'}", "bold")
    rows = (
        (
            line.channel,
            line.label,
            line.shape,
            line.fwhm_nm and f"{line.fwhm_nm:.4f} ± {line.fwhm_uncertainty_nm:.4f}",
            line.published_fwhm_nm,
            fixed(line.shift_nm, "+.4f"),
            fixed(line.rms, ".2%"),
            line.quality.replace("_", " "),
        )
        for line in result.lines
    )
    print_table(["ch.", "window (nm)", "shape", "FWHM (nm)", "published", "shift (nm)", "rms", "quality"], rows)


def plot_line(fit: LineFit, spectrum: SpectrumResult, folder: Path) -> None:
    from mfactor.views.slit_line import line_png

    line, file = fit.result, Path(spectrum.file).name
    if image := line_png(fit, file):
        stem = f"{spectrum.time:%Y%m%dT%H%M%S}" if spectrum.time else identifier(file)
        name = f"{stem}_channel{line.channel}_{line.label}nm_{line.shape}.png"
        write_atomically(folder / name, image, guarantee="none")


def print_study(study: Study) -> None:
    say("Over all days, with 95 % confidence", "bold")
    headers = [
        "ch.",
        "window (nm)",
        "shape",
        "days",
        "flagged",
        "FWHM (nm)",
        "trend (nm/year)",
        "seasons (nm)",
        "widest on day",
        "nm/K",
    ]
    rows = [
        (
            s.channel,
            "{:g}-{:g}".format(*s.window_nm),
            s.shape,
            s.days,
            s.flagged,
            s.mean_nm,
            s.trend_nm_per_year,
            s.seasonal_amplitude_nm,
            s.widest_day_of_year,
            s.nm_per_kelvin,
        )
        for s in study.lines
    ]
    shown = [n for n in range(len(headers)) if any(row[n] is not None for row in rows)]
    print_table([headers[n] for n in shown], ([row[n] for n in shown] for row in rows))
    for choice in study.shapes:
        say(
            f"channel {choice.channel}: {choice.shape} fits best, and wins {choice.wins[choice.shape]} of "
            f"{sum(choice.wins.values())} fits"
        )


def plot_study(points: Sequence[DatedLine], lines: Sequence[Line], folder: Path) -> None:
    from mfactor.views.figures import chart_png

    series: ByLine = {}
    for day, result in sorted((point for point in points if point[1].is_comparable), key=lambda point: point[0]):
        series.setdefault((str(result.channel), f"{result.shape}, {result.label}"), []).append((day, result))
    for chart in width_charts(series, lines):
        write_atomically(folder / f"{identifier(chart.title)}.png", chart_png(chart), guarantee="none")
