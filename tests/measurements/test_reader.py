from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import refused, write
from numpy.testing import assert_array_equal
from scipy.io import savemat

from pycosim import read_measurements

CLEAN = "time,pump,Höhe\n0,1.5,0.25\n5,2,-0.5\n15,2.5,1e-3\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_times(*times):
    return "time,pump,Höhe\n{},1.5,0.25\n{},2,-0.5\n{},2.5,1e-3\n".format(*times)


FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   "),
    "semicolons": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "blanks and decimal commas": GERMAN.replace(";", " "),
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "title": "Rig 3, run 7\n\nSample time,5\n" + CLEAN,
    "comments": "# logged 2024-01-01\n" + CLEAN.replace("\n5,", "\n% valve opened\n5,"),
    "header as a comment": "# " + CLEAN,
    "separator hint": "sep=;\n" + GERMAN,
    "units row": CLEAN.replace("he\n", "he\ns,V,m\n"),
    "bracketed units row": CLEAN.replace("he\n", "he\n[s],[V],[-]\n"),
    "units in names": CLEAN.replace("time,pump,Höhe", "time (s),pump [V],Höhe (m)"),
    "milliseconds": with_times(0, 5000, 15000).replace("time", "time [ms]"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "case and spaces": CLEAN.replace("time,pump,Höhe", " Time , PUMP,höhe "),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "a notes column": 'time,pump,Höhe,note\n0,1.5,0.25,start\n5,2,-0.5,\n15,2.5,1e-3,"a, b"\n',
    "clock": with_times("23:59:50", "23:59:55", "00:00:05"),
    "twelve-hour clock": with_times("11:59:50 AM", "11:59:55 AM", "12:00:05 PM"),
    "iso dates": with_times("2024-02-29 23:59:50", "2024-02-29T23:59:55", "2024-03-01 00:00:05"),
    "german dates": with_times("29.02.2024 23:59:50", "29.02.2024 23:59:55", "01.03.2024 00:00:05"),
    "named months": with_times("29-Feb-2024 23:59:50", "29-Feb-2024 23:59:55", "01-Mar-2024 00:00:05"),
    "named months and blanks": with_times("29 Feb 2024 23:59:50", "29 Feb 2024 23:59:55", "1 Mar 2024 00:00:05"),
    "dates and spaced commas": with_times(*(f"2024-03-15 09:00:{s:02}" for s in (0, 5, 15))).replace(",", ", "),
    "dashes for units": CLEAN.replace("he\n", "he\n-,-,-\n"),
    "american dates": with_times("2/29/2024 23:59:50", "2/29/2024 23:59:55", "3/1/2024 00:00:05"),
}


def assert_clean(data):
    assert_array_equal([data.time, data["pump"], data["Höhe"]], [[0, 5, 15], [1.5, 2, 2.5], [0.25, -0.5, 1e-3]])
    assert len(data.names) == 2


@pytest.mark.parametrize("name", FORMS)
def test_forms(name):
    assert_clean(read_measurements(write("rig.csv", FORMS[name])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    Path("rig.csv").write_bytes(GERMAN.encode(encoding))
    assert_clean(read_measurements("rig.csv"))


def test_excel_and_matlab():
    book, rows = openpyxl.Workbook(), [[0, 1.5, 0.25], [5, 2, -0.5], [15, 2.5, 1e-3]]
    for row in [["Rig 3"], [], ["time", "pump", "Höhe"], ["s", "V", "m"], *rows]:
        book.active.append(row)
    book.create_sheet("Notes").append(["nothing here"])
    book.save("rig.xlsx")
    assert_clean(read_measurements("rig.xlsx"))
    savemat("rig.mat", {"rig": {"t": [0, 5, 15], "y": np.array(rows)[:, 1:]}, "Ts": 5})
    assert_array_equal(read_measurements("rig.mat")["y2"], [0.25, -0.5, 1e-3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("\n5,2,", "\n5,two,"), r'rig.csv:3: column 2 \(pump\): "two" is not a number'),
        (CLEAN.replace("0,1.5,", "0,1.5x,"), r'rig.csv:2: column 2 \(pump\): "1.5x" is not a number'),
        (CLEAN.replace("\n5,2,", "\n5,inf,"), "rig.csv:3: column 2.*not a finite number"),
        (CLEAN.replace("\n15,", "\n\n4,"), "rig.csv:5: column 1.*earlier than the row above"),
        (CLEAN.replace("\n5,", "\n,"), "rig.csv:3: column 1.*empty cell"),
        (CLEAN.replace("-0.5", "-0,5"), "rig.csv:3: has 4 columns, but the table has 3"),
        ("time,pump\n0,1,5\n1,2,5\n2,3,5\n", r"rig.csv:\d: .*columns"),
        ("time\tpump\n0\t1,234\n1\t2,500\n", 'rig.csv:2: in "1,234" the mark may be decimal'),
        (GERMAN.replace("2,5", "2.5"), "rig.csv:4: column 2.*decimal mark"),
        (with_times("01/02/2024", "01/03/2024", "01/04/2024"), "rig.csv:3: column 1.*day or the month first"),
        (with_times("10:00", "10:05", "10:15"), "hours and minutes, or minutes and seconds"),
        (CLEAN.replace("Höhe", "pump"), 'columns 2 and 3 are both called "pump"'),
        (CLEAN.replace("pump", "pumpe"), 'Did you mean "pumpe"'),
        ("", "has no data"),
        ("time,pump\n", "has no rows of numbers"),
    ],
)
def test_refusals(text, cause):
    with refused(cause):
        read_measurements(write("rig.csv", text))["pump"]


@pytest.mark.parametrize("name", ["tank1.dat", "tank2.dat"])
def test_the_uppsala_files(measurements, name):
    data = read_measurements(measurements / name, period=5)
    assert_array_equal(np.column_stack([data[1], data[2], data[3]]), np.loadtxt(measurements / name))


def test_the_benchmark_file(measurements):
    data = read_measurements(measurements / "dataBenchmark.csv", period=4)
    assert (len(data.time), data["uEst"][0], data["yVal"][1], data["Ts"][0]) == (1024, 3.2567, 4.9722, 4)


@pytest.mark.parametrize(
    ("title", "seconds"),
    [
        ("time [hr]", 3600),
        ("time [mins]", 60),
        ("time [msec]", 1e-3),
        ("time [days]", 86400),
        ("time_ms", 1e-3),
        ("TIME [S]", 1),
        ("Time_Ms", 1e-3),
        ("TIME_H", 3600),
        ("timems", 1e-3),
        ("time [10ms]", 0.01),
        ("t/min", 60),
    ],
)
def test_units_of_time(title, seconds):
    assert read_measurements(write("d.csv", f"{title},h\n0,1\n2,1\n")).time[1] == pytest.approx(2 * seconds)


def test_a_spreadsheets_serial_dates_errors_and_line_breaks():
    rows = [
        f"{45000 + minute / 1440!r},{h},{note}"
        for minute, h, note in [(0, 1, '"two\nlines"'), (1, "#DIV/0!", "x"), (2, 3, "")]
    ]
    data = read_measurements(write("d.csv", "\n".join(["time,h,note", *rows])))
    assert data.time.tolist() == [0, 60, 120] and np.array_equal(data["h"], [1, np.nan, 3], equal_nan=True)


def test_seconds_since_midnight_are_not_taken_for_days():
    data = read_measurements(write("d.csv", "time,h\n" + "".join(f"{36000 + k / 64},1\n" for k in range(9))))
    assert data.time[1] - data.time[0] == 1 / 64 and "may be a serial date" in data.warnings[0]


def test_an_index_that_may_be_the_time_is_not_passed_over_in_silence():
    frame = pd.DataFrame({"u": [1, 5, 9], "v": [3, 4, 5]}, index=[0, 10, 20])
    assert "rename_axis" in read_measurements(frame).warnings[0]
    named = read_measurements(frame.rename_axis("time"))
    assert (named.time.tolist(), named.warnings) == ([0, 10, 20], [])
