"""The pictures that go with a saved result, and its form in a notebook."""

from __future__ import annotations

import base64

from pycosim.report.figure import as_png, plot
from pycosim.report.loop_figure import plot_margins
from pycosim.report.page import margins_page, page, render
from pycosim.results.margins import MarginsRecord
from pycosim.results.recording import Recording


def report_files(result: Recording) -> dict[str, bytes]:
    return {"plot.png": as_png(plot(result, managed=False)), "report.html": page({"": result})}


def margins_files(margins: MarginsRecord) -> dict[str, bytes]:
    picture = {"margins.png": as_png(plot_margins(margins, managed=False))} if margins.has_figures else {}
    return {**picture, "report.html": margins_page(margins)}


def notebook_html(result: Recording) -> str:
    picture = base64.b64encode(as_png(plot(result, managed=False))).decode() if len(result.table.time) else ""
    return render("notebook.html", summary=result.headline, record=result.record, picture=picture)
