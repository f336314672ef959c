"""A result folder: result.csv and run.json. docs/results.md describes the format."""

from __future__ import annotations

import contextlib
import csv
import functools
import itertools
import json
import logging
import platform
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pycosim.master.result import Column, Result
from pycosim.support import transactions
from pycosim.support.errors import InputError
from pycosim.support.ownership import OWNERSHIP_KEYS, Content, FolderKind, OwnedFolder, Record, is_figure, owned_folder
from pycosim.support.seals import digest_of, has_seal, is_intact
from pycosim.support.text import as_cell, from_cell, read_text, require_file
from pycosim.support.version import __version__

FORMAT_VERSION = 1
ENDED_WELL = ("ok", "ended")
PICTURES = ("plot.png", "report.html")
_ROWS_AT_A_TIME = 10_000


def is_our_page(path: Path) -> bool:
    content = path.read_bytes()
    if not content.startswith(b"<!DOCTYPE html>"):
        return False
    return is_intact(content) if has_seal(content) else b'<input id="time" type="range" min="0" max="1000"' in content


def _wrote_unsealed(path: Path, record: Record) -> bool:
    if "format_version" not in record or "pycosim" not in record["versions"]:
        return False
    if path.name in PICTURES:  # which were written together
        return is_our_page(path.with_name("report.html")) and (path.suffix == ".html" or is_figure(path, [990]))
    if path.name == "result.csv":
        with path.open(encoding="utf-8", newline="") as file:
            rows = csv.reader(file)
            has_our_header = list(map(from_cell, next(rows, []))) == ["time", *record["columns"]]
            return has_our_header and sum(1 for _ in rows) == record["rows"]
    return True


_RESULT_FOLDER = FolderKind("run.json", ("result.csv", *PICTURES), _wrote_unsealed)


def result_folder(
    folder: Path, with_pictures: bool, force: bool, wait: bool = False
) -> contextlib.AbstractContextManager[OwnedFolder]:
    return owned_folder(folder, _RESULT_FOLDER, ("result.csv", *(PICTURES if with_pictures else ())), force, wait)


def save(result: Result, folder: Path, pictures: Mapping[str, bytes], force: bool) -> Path:
    transactions.settle(folder)
    with contextlib.ExitStack() as claim:
        if result.info["status"] not in ENDED_WELL and _holds_a_good_run(folder):
            place = claim.enter_context(_folder_for_failure(folder.resolve(), bool(pictures)))
        else:
            place = claim.enter_context(result_folder(folder, bool(pictures), force, wait=True))
        files: dict[str, Content] = {"result.csv": functools.partial(_write_table, result), **pictures}
        place.write(_record_of(result), files)
    return place.path


def _folder_for_failure(folder: Path, with_pictures: bool) -> contextlib.AbstractContextManager[OwnedFolder]:
    """The first of <folder>-failed, <folder>-failed-2, ... in which nothing worth keeping would be replaced."""
    for number in itertools.count(1):
        beside = folder.with_name(f"{folder.name}-failed" + (f"-{number}" if number > 1 else ""))
        try:
            with result_folder(beside, with_pictures, force=False):
                is_free = not _holds_a_good_run(beside)
        except InputError:
            if not beside.exists():
                raise
            is_free = False
        if is_free:
            break
    return result_folder(beside, with_pictures, force=False, wait=True)


def _record_of(result: Result) -> Record:
    tools = sorted({fmu["exporter"] for fmu in result.info["fmus"].values()})
    return {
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
    """Reads again if a writer replaced the result meanwhile."""
    while True:
        transactions.settle(folder)
        before = _record_bytes(folder)
        try:
            result: Result | InputError = _read(folder)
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


def _read(folder: Path) -> Result:
    import pandas as pd

    if not (folder / "run.json").is_file():
        raise InputError(f"{folder}: is not a result folder: it has no run.json.")
    try:
        info = json.loads(read_text(folder / "run.json"))
        version, described, count = info.pop("format_version"), info.pop("columns"), info.pop("rows")
        digest = info.get("files", {}).get("result.csv")
        info = {key: value for key, value in info.items() if key not in OWNERSHIP_KEYS}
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
    if digest and digest != digest_of(path):
        logging.getLogger("pycosim").warning(
            "%s: was changed after the run, so its numbers may not be the run's.", path
        )
    return Result(table, columns, info, list(texts))
