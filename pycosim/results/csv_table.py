"""Writes and reads result.csv."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from pycosim.results.table import Column, SignalTable
from pycosim.support.errors import InputError
from pycosim.support.text import as_cell, from_cell, require_file

_VALUES_AT_A_TIME = 200_000
_LARGE_TABLE = 50_000  # values; from here on, orjson saves more time than its import takes
_TIME = Column(0, "Real", "s", "", "independent")


def write_csv(table: SignalTable, path: Path) -> None:
    """Each number has the fewest digits that give it back. Only its exponent is spelt otherwise in a large table."""
    columns = [_TIME, *table.columns.values()]
    is_large = len(table.rows) * len(columns) >= _LARGE_TABLE
    rows_at_a_time = max(1, _VALUES_AT_A_TIME // len(columns))
    with path.open("wb") as file:
        file.write(_lines([["time", *map(as_cell, table.columns)]]))
        for first in range(0, len(table.rows), rows_at_a_time):
            rows = table.rows[first : first + rows_at_a_time]
            if is_large and np.isfinite(rows).all():  # JSON has no infinity
                file.write(_lines_by_orjson(rows, columns, table.texts))
            else:
                file.write(_lines(zip(*(_cells(rows, column, table.texts) for column in columns))))


def _lines(rows: Any) -> bytes:
    lines: list[str] = []
    # The writer quotes only the line breaks that are in its own line ending, so it gets both.
    csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n").writerows(rows)
    return "".join([line[:-2] + "\n" for line in lines]).encode()


def _cells(rows: np.ndarray, column: Column, texts: Sequence[str]) -> list[Any]:
    values = _numbers(rows[:, column.position], column.kind).tolist()
    return [as_cell(texts[number]) for number in values] if column.kind == "String" else values


def _numbers(values: np.ndarray, kind: str) -> np.ndarray:
    if kind == "Real":
        return values
    return (values != 0 if kind == "Boolean" else values).astype(np.int64)


def _lines_by_orjson(rows: np.ndarray, columns: Sequence[Column], texts: Sequence[str]) -> bytes:
    """A JSON array of rows is CSV but for its brackets, and orjson writes it twenty times as fast as Python does."""
    import orjson

    def as_json(kind: str, group: Iterator[Column]) -> bytes:
        values = _numbers(rows.take([column.position for column in group], axis=1), kind)
        return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]

    if all(column.kind == "Real" for column in columns):
        values = rows.take([column.position for column in columns], axis=1).ravel()
        return _broken_into_lines(orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY), len(columns))
    cells_of_texts = [_lines([[as_cell(text), ""]])[:-2] for text in texts]
    parts = []
    for kind, group in itertools.groupby(columns, lambda column: column.kind):
        if kind == "String":
            parts += [[cells_of_texts[number] for number in rows[:, x.position].astype(int)] for x in group]
        else:
            parts.append(as_json(kind, group).split(b"],["))
    return b"\n".join(map(b",".join, zip(*parts))) + b"\n"


def _broken_into_lines(json_list: bytes, width: int) -> bytes:
    characters = np.frombuffer(json_list, dtype=np.uint8, offset=len("[")).copy()
    characters[np.flatnonzero(characters == ord(","))[width - 1 :: width]] = ord("\n")
    characters[-1] = ord("\n")
    return characters.tobytes()


def read_csv(path: Path, columns: dict[str, Column], row_count: int) -> SignalTable:
    import pandas as pd

    require_file(path)
    texts: dict[str, int] = {}

    def number_of(text: str) -> int:
        return texts.setdefault(from_cell(text), len(texts))

    try:
        converters = {column.position: number_of for column in columns.values() if column.kind == "String"}
        frame = pd.read_csv(path, converters=converters, encoding="utf-8-sig")
        rows = frame.to_numpy(dtype=float)
        has_our_header = [from_cell(name) for name in frame.columns] == ["time", *columns]
        if not has_our_header or len(rows) != row_count or np.isnan(rows).any():
            raise ValueError(f"expected {row_count} full rows of the columns in run.json")
    except ValueError as error:
        raise InputError(f"{path}: was changed or cut short ({str(error).strip()}). Run the scenario again.") from None
    return SignalTable(rows, columns, list(texts))
