"""The pictures that go with a saved result, and its form in a notebook."""

from __future__ import annotations

import base64

from pycosim.master.result import Result
from pycosim.report.figure import as_png, plot
from pycosim.report.page import page, render


def report_files(result: Result) -> dict[str, bytes]:
    return {"plot.png": as_png(plot(result, managed=False)), "report.html": page({"": result})}


def notebook_html(result: Result) -> str:
    picture = base64.b64encode(as_png(plot(result, managed=False))).decode() if len(result.time) else ""
    return render("notebook.html", summary=repr(result).strip("<>"), info=result.info, picture=picture)
