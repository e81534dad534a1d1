"""Fill the pages' caches after a start, so that the first visitor does not wait for the whole record to be read."""

import threading

import structlog
from fastapi import BackgroundTasks

from mfactor.pipeline.calibration.models import listed_fits
from mfactor.pipeline.workspace import Workspace
from mfactor.views.console import delivery, instrument
from mfactor.views.console.listing import listed
from mfactor.views.console.monitors import monitor_plots
from mfactor.views.console.record import day_fit_plots
from mfactor.views.pages import compile_templates
from mfactor_deliver.pages.charts import delivery_charts
from mfactor_deliver.pages.operation import quick_status, recent_grid
from mfactor_deliver.pages.survey import Survey

# A delivery that is due at the start goes first.
WAIT_S = 3.0
# A year of them, as their list opens on the newest year.
WARM_DELIVERIES = 53


def warm_up(workspace: Workspace, stopping: threading.Event) -> None:
    def work() -> None:
        try:
            if not stopping.wait(WAIT_S):
                read_ahead(workspace)
        except Exception as error:  # The page that needs it meets the same failure, and tells of it.
            structlog.get_logger().warning("pages not read ahead", reason=str(error))

    threading.Thread(target=work, name="warm-up", daemon=True).start()


def read_ahead(workspace: Workspace) -> None:
    compile_templates("mfactor_deliver")
    if not (names := workspace.deliveries.all()):
        return
    quick_status(workspace, None)
    Survey(workspace).outdated(BackgroundTasks())
    recent_grid(workspace)
    listed(workspace.deliveries, most=WARM_DELIVERIES)
    report, fits = workspace.deliveries.report(names[-1]), workspace.record_fits
    delivery_charts(workspace, report, *delivery.shown(report, workspace.profile, None, None))
    instrument.chosen(fits, listed_fits(fits, workspace.scanner), None)
    day_fit_plots(workspace.home, workspace.audit, workspace.scanner)
    for monitor in (workspace.setup.isrf, workspace.setup.gome):
        monitor_plots(workspace.home, workspace.audit, monitor)
