"""A result folder: result.csv and run.json. docs/reference/results.md describes the format."""

from __future__ import annotations

import contextlib
import csv
import functools
import importlib.util
import itertools
import json
import logging
import platform
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from pycosim.results.csv_table import read_csv, write_csv
from pycosim.results.record import RunRecord, Status
from pycosim.results.recording import Recording
from pycosim.results.table import Column, SignalTable
from pycosim.support import transactions
from pycosim.support.errors import InputError
from pycosim.support.ownership import OWNERSHIP_KEYS, Content, FolderKind, OwnedFolder, Record, is_figure, owned_folder
from pycosim.support.seals import digest_of, has_seal, is_intact
from pycosim.support.text import from_cell, read_text
from pycosim.support.version import __version__

FORMAT_VERSION = 1
STATE_FILE = "state.json"
PARQUET_FILE = "result.parquet"
PICTURES = ("plot.png", "report.html")
_PLOT_WIDTH = 990  # pixels, of a plot.png from before there were seals


class _NewerFormat(Exception):
    pass


def is_our_page(path: Path) -> bool:
    content = path.read_bytes()
    if not content.startswith(b"<!DOCTYPE html>"):
        return False
    return is_intact(content) if has_seal(content) else b'<input id="time" type="range" min="0" max="1000"' in content


def _wrote_unsealed(path: Path, record: Record) -> bool:
    if "format_version" not in record or "pycosim" not in record["versions"]:
        return False
    if path.name in PICTURES:  # which were written together
        return is_our_page(path.with_name("report.html")) and (path.suffix == ".html" or is_figure(path, [_PLOT_WIDTH]))
    if path.name == "result.csv":
        with path.open(encoding="utf-8", newline="") as file:
            rows = csv.reader(file)
            has_our_header = list(map(from_cell, next(rows, []))) == ["time", *record["columns"]]
            return has_our_header and sum(1 for _ in rows) == record["rows"]
    return path.name not in (STATE_FILE, PARQUET_FILE)


_RESULT_FOLDER = FolderKind(
    "run.json", ("result.csv", STATE_FILE, PARQUET_FILE, *PICTURES), _wrote_unsealed, is_page_remade=True
)


def result_folder(
    folder: Path, extras: Collection[str], force: bool, wait: bool = False
) -> contextlib.AbstractContextManager[OwnedFolder]:
    """`extras` are the files that are to be written beside result.csv and run.json."""
    return owned_folder(folder, _RESULT_FOLDER, ("result.csv", *extras), force, wait)


def save(recording: Recording, folder: Path, pictures: Mapping[str, bytes], force: bool, parquet: bool) -> Path:
    extras: dict[str, Content] = dict(pictures)
    if parquet:
        require_parquet()
        extras[PARQUET_FILE] = functools.partial(_write_parquet, recording.table)
    if recording.state:
        extras[STATE_FILE] = recording.state
    transactions.settle(folder)
    with contextlib.ExitStack() as claim:
        if not recording.record.status.is_good and _holds_a_good_run(folder):
            place = claim.enter_context(_folder_for_failure(folder.resolve(), extras))
        else:
            place = claim.enter_context(result_folder(folder, extras, force, wait=True))
        files: dict[str, Content] = {"result.csv": functools.partial(write_csv, recording.table), **extras}
        place.write(_record_of(recording), files)
    return place.path


def _folder_for_failure(folder: Path, extras: Collection[str]) -> contextlib.AbstractContextManager[OwnedFolder]:
    """The first of <folder>-failed, <folder>-failed-2, ... in which nothing worth keeping would be replaced."""
    for number in itertools.count(1):
        beside = folder.with_name(f"{folder.name}-failed" + (f"-{number}" if number > 1 else ""))
        try:
            with result_folder(beside, extras, force=False):
                is_free = not _holds_a_good_run(beside)
        except InputError:
            if not beside.exists():
                raise
            is_free = False
        if is_free:
            break
    return result_folder(beside, extras, force=False, wait=True)


def _record_of(recording: Recording) -> Record:
    exporters = sorted({fmu.exporter for fmu in recording.record.fmus.values()})
    return {
        "format_version": FORMAT_VERSION,
        "exporter": ", ".join(exporters) or None,
        "versions": {"pycosim": __version__, "python": platform.python_version(), "numpy": np.__version__},
        **recording.info,
        "rows": len(recording.table.time),
        "columns": {
            name: {"type": x.kind, "unit": x.unit, "causality": x.causality, "description": x.description}
            for name, x in recording.table.columns.items()
        },
    }


def _holds_a_good_run(folder: Path) -> bool:
    try:
        return Status(json.loads(read_text(folder / "run.json"))["status"]).is_good
    except (InputError, ValueError, KeyError, TypeError):
        return (folder / "result.csv").exists()


def _write_parquet(table: SignalTable, path: Path) -> None:
    """Each column's unit is in its metadata."""
    import pyarrow as pa
    import pyarrow.parquet

    arrays = {"time": pa.array(table.time), **{name: pa.array(table[name]) for name in table.columns}}
    units = {"time": "s", **table.units}
    fields = [pa.field(name, array.type, metadata={"unit": units[name]}) for name, array in arrays.items()]
    pyarrow.parquet.write_table(pa.table(arrays, schema=pa.schema(fields)), path)


def require_parquet() -> None:
    if not importlib.util.find_spec("pyarrow"):
        raise InputError("A Parquet file needs the parquet extra: pip install pyarrow")


def load(folder: Path) -> Recording:
    """Reads again if a writer replaced the result meanwhile."""
    while True:
        transactions.settle(folder)
        before = _record_bytes(folder)
        try:
            result: Recording | InputError = _read(folder)
        except InputError as error:
            result = error
        transactions.settle(folder)
        if _record_bytes(folder) == before:
            if isinstance(result, InputError):
                raise result
            return result


def _record_bytes(folder: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        return (folder / "run.json").read_bytes()
    return None


def _read(folder: Path) -> Recording:
    path = folder / "run.json"
    if not path.is_file():
        raise InputError(f"{folder}: is not a result folder: it has no run.json.")
    try:
        info = json.loads(read_text(path))
        version = info.pop("format_version")
        if version > FORMAT_VERSION:
            raise _NewerFormat
        row_count = info.pop("rows")
        digests = dict(info.get("files", {}))
        columns = {
            name: Column(position, entry["type"], entry["unit"], entry["description"], entry["causality"])
            for position, (name, entry) in enumerate(info.pop("columns").items(), 1)
        }
        info = {key: value for key, value in info.items() if key not in OWNERSHIP_KEYS}
        for name, value in info.get("metrics", {}).items():
            if value in ("inf", "-inf"):  # JSON has no such number
                info["metrics"][name] = float(value)
        record = RunRecord.from_info(info)
    except _NewerFormat:
        raise InputError(
            f"{folder}: has format {version}, and this pycosim reads up to {FORMAT_VERSION}. Update pycosim."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: is damaged ({type(error).__name__}: {error}).") from None
    table = read_csv(folder / "result.csv", columns, row_count)
    if "result.csv" in digests and digests["result.csv"] != digest_of(folder / "result.csv"):
        logging.getLogger("pycosim").warning(
            "%s: was changed after the run, so its numbers may not be the run's.", folder / "result.csv"
        )
    has_state = STATE_FILE in digests and (folder / STATE_FILE).is_file()
    return Recording(table, record, (folder / STATE_FILE).read_bytes() if has_state else None, info)
