"""A result folder: result.csv and run.json. docs/results.md describes the format."""

from __future__ import annotations

import contextlib
import csv
import json
import math
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.master.result import Column, Result
from pycosim.support.errors import InputError
from pycosim.support.folders import replacing
from pycosim.support.text import as_cell, from_cell, read_text, require_file
from pycosim.support.version import __version__

FORMAT_VERSION = 1
ENDED_WELL = ("ok", "ended")
_DERIVED_FILES = ("plot.png", "report.html")
_ROWS_AT_A_TIME = 10_000


def plain(value: Any) -> Any:
    """For strict JSON, which has no NaN, infinity, arrays or dates."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def as_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, ensure_ascii=False) + "\n"


def save(result: Result, folder: Path, derived: Mapping[str, bytes]) -> Path:
    if result.info["status"] not in ENDED_WELL and _holds_a_good_run(folder):
        folder = folder.resolve()
        return save(result, folder.with_name(folder.name + "-failed"), derived)
    tools = sorted({fmu["exporter"] for fmu in result.info["fmus"].values()})
    record = {
        "format_version": FORMAT_VERSION,
        "exporter": ", ".join(tools) or None,
        "versions": {"pycosim": __version__, "python": platform.python_version(), "numpy": np.__version__},
        **result.info,
        "rows": len(result.time),
        "columns": {
            name: {"type": x.kind, "unit": x.unit, "causality": x.causality, "description": x.description}
            for name, x in result._columns.items()
        },
    }
    with contextlib.ExitStack() as drafts:  # nothing is replaced until everything is written
        for name, content in {"run.json": as_json(record).encode(), **derived}.items():
            drafts.enter_context(replacing(folder / name)).write_bytes(content)
        _write_table(result, drafts.enter_context(replacing(folder / "result.csv")))
    for name in _DERIVED_FILES:
        if name not in derived:
            (folder / name).unlink(missing_ok=True)  # it shows an earlier run
    return folder


def _holds_a_good_run(folder: Path) -> bool:
    try:
        return json.loads(read_text(folder / "run.json"))["status"] in ENDED_WELL
    except (InputError, ValueError, KeyError, TypeError):
        return (folder / "result.csv").exists()


def _write_table(result: Result, path: Path) -> None:
    columns = [result.time, *(result[name] for name in result.names)]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *map(as_cell, result.names)])
        for first in range(0, len(result.time), _ROWS_AT_A_TIME):
            parts = [column[first : first + _ROWS_AT_A_TIME] for column in columns]
            cells = [
                map(as_cell, x) if x.dtype == object else (x + 0 if x.dtype == bool else x).tolist() for x in parts
            ]
            writer.writerows(zip(*cells))


def load(folder: Path) -> Result:
    import pandas as pd

    if not (folder / "run.json").is_file():
        raise InputError(f"{folder}: is not a result folder: it has no run.json.")
    try:
        info = json.loads(read_text(folder / "run.json"))
        version, described, count = info.pop("format_version"), info.pop("columns"), info.pop("rows")
        columns = {
            name: Column(position, entry["type"], entry["unit"], entry["description"], entry["causality"])
            for position, (name, entry) in enumerate(described.items(), 1)
        } if version <= FORMAT_VERSION else {}  # fmt: skip
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder / 'run.json'}: is damaged ({type(error).__name__}: {error}).") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder}: has format {version}, and this pycosim reads up to {FORMAT_VERSION}. Update pycosim."
        )
    path, texts = folder / "result.csv", dict[str, int]()
    require_file(path)

    def number_of(text: str) -> int:
        return texts.setdefault(from_cell(text), len(texts))

    try:
        converters = {x.position: number_of for x in columns.values() if x.kind == "String"}
        frame = pd.read_csv(path, converters=converters, encoding="utf-8-sig")
        table = frame.to_numpy(dtype=float)
        if (
            [from_cell(name) for name in frame.columns] != ["time", *columns]
            or len(table) != count
            or np.isnan(table).any()
        ):
            raise ValueError(f"expected {count} full rows of the columns in run.json")
    except ValueError as error:
        raise InputError(f"{path}: was changed or cut short ({str(error).strip()}). Run the scenario again.") from None
    return Result(table, columns, info, list(texts))
