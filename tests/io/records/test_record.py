import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from records import made_up

from femsesop.core._errors import InputError
from femsesop.io.records._columns import read_columns
from femsesop.io.records._record import read_record, write_iterate, write_record


def test_a_record_reads_back_exactly(tmp_path):
    record = made_up(truth=False)
    record.electrodes = [np.eye(2), np.full((3, 2), 0.1)]
    write_record(tmp_path, record)
    found = read_record(tmp_path)
    assert found.summary == record.summary | {"format_version": 1, "fields": "fields.vtu"}
    np.testing.assert_equal(found.history, record.history)
    np.testing.assert_equal(found.readings, record.readings)
    np.testing.assert_equal(found.electrodes, record.electrodes)
    np.testing.assert_equal(vars(found.fields), vars(record.fields))
    assert found.history["iteration"].dtype.kind == "i"

    write_record(tmp_path, replace(record, readings=None, electrodes=None))
    found = read_record(tmp_path)
    assert (found.readings, found.electrodes) == (None, None)


def test_the_summary_is_strict_json(tmp_path):
    summary = {"noise": np.nan, "bounds": (0, np.inf), "dofs": np.int32(3), "file": Path("a.csv")}
    write_record(tmp_path, replace(made_up(), summary=summary))
    found = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert [found[key] for key in summary] == [None, [0, "inf"], 3, "a.csv"]


@pytest.mark.parametrize(
    ("summary", "cause"),
    [
        (None, "has no summary.json"),
        ("[]", "no format_version"),
        ("{", "cannot read .*summary.json"),
        ('{"format_version": 2}', "version 2.*Upgrade"),
        ('{"format_version": 1}', "cannot read .*history.csv"),
    ],
)
def test_other_folders_are_refused(tmp_path, summary, cause):
    if summary:
        (tmp_path / "summary.json").write_text(summary)
    with pytest.raises(InputError, match=cause):
        read_record(tmp_path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("iteration,residual\n0,1.5\n\n1\n", "line 4 has 1 values, and the header names 2"),
        ("iteration,residual\n0,1.5\n1,low\n", "line 3 has 'low' for 'residual'"),
        ("iteration,residual\n0,\n", "line 2 has '' for 'residual'"),
        ("iteration;residual\n0;1,5\n", "not separated by commas"),
        ("residual,residual\n0,1.5\n", "a name of its own"),
    ],
)
def test_a_damaged_table_is_refused_by_its_line(tmp_path, text, cause):
    (tmp_path / "fit.csv").write_text(text)
    with pytest.raises(InputError, match=f"fit.csv: .*{cause}"):
        read_columns(tmp_path / "fit.csv")


def test_a_table_reads_as_a_spreadsheet_saves_it(tmp_path):
    text = '\ufeff"iteration","step"\r\n\r\n0,0\r\n1,"0.25"\r\n,\r\n'
    (tmp_path / "history.csv").write_bytes(text.encode())
    table = read_columns(tmp_path / "history.csv")
    np.testing.assert_equal(table, {"iteration": [0, 1], "step": [0, 0.25]})


def test_a_resumed_run_continues_the_series(tmp_path):
    fields = made_up(cells=1).fields
    for iteration, value in [(0, 0), (1, 1), (2, 2), (3, 3), (4, 4), (2, 20), (3, 30)]:
        write_iterate(tmp_path, iteration, replace(fields, point_data={"c": np.full(4, value)}))
    reader = pyvista.get_reader(tmp_path / "iterates.pvd")
    series = {}
    for time in reader.time_values:
        reader.set_active_time_value(time)
        series[time] = reader.read()[0]["c"][0]
    assert series == {0: 0, 1: 1, 2: 20, 3: 30}
    assert len(list((tmp_path / "iterates").iterdir())) == 4


def test_drawing_loads_neither_mpi_nor_vtk_nor_pyplot():
    heavy = {"dolfinx", "mpi4py", "vtkmodules", "matplotlib.pyplot"}
    modules = "sys, femsesop.viz._render, femsesop.viz._pictures"
    code = f"import {modules}; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60) == "[]\n"


def test_reading_a_result_does_not_start_mpi(tmp_path):
    """One rank draws, partly in a child process, where starting MPI would wait for the others."""
    write_record(tmp_path, made_up())
    code = (
        "import sys, pathlib; from femsesop.io.records._record import read_record; "
        "read_record(pathlib.Path(sys.argv[1])); assert 'mpi4py' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True, timeout=60)
