"""Large tables, and Parquet."""

import numpy as np
import pandas as pd
import pytest
from helpers import TWO_TANK, cli, system_of

import pycosim
from pycosim.results import csv_table
from pycosim.results.table import Column

TEXTS = ["", 'a, "b"', "=1+1", "two\nlines", "old\rbreak", "ä"]


def result_with(kinds, rows=30_000, special=0.0):
    rng = np.random.default_rng(0)
    reals = rng.integers(0, 2**63, rows).view(float)  # of every size
    reals = np.where(np.isfinite(reals), reals, 1.0) * rng.choice([-1, 1], rows)
    reals[:6] = [special, -0.0, 1e-5, 1e16, 100.0, 5e-324]
    values = {"Real": reals, "Integer": rng.integers(-9, 2**53, rows), "Boolean": rng.integers(0, 2, rows)}
    values["String"] = rng.integers(0, len(TEXTS), rows)
    table = np.column_stack([np.arange(rows) * 0.1, *(values[kind] for kind in kinds)])
    columns = {f"a.v{number}": Column(number, kind, "m", "", "output") for number, kind in enumerate(kinds, 1)}
    info = system_of(a=pycosim.blocks.Constant(1)).run(1, 1).info
    return pycosim.Result(table, columns, info, TEXTS)


@pytest.mark.parametrize("special", [0.0, np.inf])
@pytest.mark.parametrize(
    "kinds", [["Real", "Real"], ["Real", "Boolean", "String", "String", "Integer", "Real"], ["String"]]
)
def test_a_large_table_reads_back_as_a_small_one_does(kinds, special, monkeypatch):
    result = result_with(kinds, special=special)
    fast = result.save("fast", report=False)
    monkeypatch.setattr(csv_table, "_LARGE_TABLE", np.inf)
    plain = result.save("plain", report=False)
    pd.testing.assert_frame_equal(pycosim.Result.load(fast).frame, result.frame, check_exact=True)
    pd.testing.assert_frame_equal(pd.read_csv(fast / "result.csv"), pd.read_csv(plain / "result.csv"), check_exact=True)


def test_parquet_has_the_types_and_the_units():
    import pyarrow.parquet

    result = result_with(["Real", "Boolean", "String", "Integer"], rows=50)
    path = result.save("out", report=False, parquet=True) / "result.parquet"
    pd.testing.assert_frame_equal(pd.read_parquet(path).set_index("time"), result.frame, check_exact=True)
    assert pyarrow.parquet.read_schema(path).field("a.v1").metadata == {b"unit": b"m"}
    result.save("out", report=False)
    assert not path.exists()  # it would show an earlier run
    assert "result.parquet" in cli("run", TWO_TANK, "--parquet", "--no-report", "--out", "out")
    assert len(pd.read_parquet(path)) == len(pycosim.Result.load("out").time)
