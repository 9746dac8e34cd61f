"""Case files with a [time], against closed forms."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.cli._main import main

# With m = 2 and k = 0.4, the first mode of this rod decays like `cooling`.
ROD = {
    "mesh": 'shape = "interval"\ncells = 16\nestimate_error = false',
    "pde": 'degree = 2\nm = 2\na = "k"\nboundary = [{ on = "all", dirichlet = 0 }]',
    "time": 'initial = "sin(pi*x)"',
    "unknown": 'name = "k"\nkind = "constant"\ninitial = 0.4',
    "data": 'formula = "x"\npoints = [0.5]\ntimes = [0.5, 1]',
}
# Without flux through its ends, this one keeps all heat: the integral of 2u is that of the rates.
INSULATED = 'degree = 2\nm = 2\na = "k"\n'
MINUTES, PLACES = np.array([6.0, 15, 30, 60]), {"near": 0.25, "far": 0.5}


def cooling(t, x):
    return np.exp(-0.2 * np.pi**2 * t) * np.sin(np.pi * x)


def write(folder, **changes):
    """A change that starts with "+" is added to its section, and None removes that."""
    sections = ROD | {
        key: f"{ROD[key]}\n{text[1:]}" if text and text.startswith("+") else text
        for key, text in changes.items()
    }
    text = "".join(f"[{key}]\n{text}\n" for key, text in sections.items() if text is not None)
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def build(folder, **changes):
    return assemble(read_case(write(folder, **changes)))


def misfit(built):
    """The root mean square by which the initial values miss the data."""
    return fs.solve(built.problem, max_iterations=0).history[0].residual


def solve(case, *options):
    out = case.parent / "out"
    status = main(["solve", str(case), "--out", str(out), "--no-plots", *options])
    return status, json.loads((out / "summary.json").read_text())


def table(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def stamp(minutes):
    return f"{datetime(2024, 3, 1, 23, 30) + timedelta(minutes=minutes):%d/%m/%Y %H:%M}"


@pytest.fixture
def folder(tmp_path):
    """The same readings in each layout, for a model in hours."""
    rows = [(t, name, x, cooling(t / 60, x)) for t in MINUTES[::-1] for name, x in PLACES.items()]
    table(tmp_path / "long.csv", "t,x,u", [(t, x, u) for t, _, x, u in rows])
    table(tmp_path / "named.csv", "t (min),sensor,u", [(t, name, u) for t, name, _, u in rows])
    wide = [(stamp(t), cooling(t / 60, 0.5), cooling(t / 60, 0.25)) for t in MINUTES]
    table(tmp_path / "wide.csv", "Date,far,near", [(stamp(-5), 1, 1), *wide])
    for name, x in PLACES.items():
        table(tmp_path / f"{name}.csv", "t (s),u", [(60 * t, cooling(t / 60, x)) for t in MINUTES])
    return tmp_path


NAMED = 'sensor = [{ name = "near", at = 0.25 }, { name = "far", at = 0.5 }]'
LAYOUTS = {
    'file = "long.csv"\nfile_unit = "min"': [],
    f'file = "named.csv"\n{NAMED}': [],
    'sensor = [{ file = "near.csv", at = 0.25 }, { file = "far.csv", at = 0.5 }]': [],
    f'file = "wide.csv"\nday_first = true\nstart = 2024-03-01T23:30:00\n{NAMED}': [
        "[data] 2 of 10 readings are before the start, and are left out."
    ],
}


@pytest.mark.parametrize("data", LAYOUTS)
def test_every_layout_gives_the_same_readings(folder, data):
    built = build(folder, time='+unit = "h"\nsteps = 60', data=f"{data}\nnoise = 1e-3")
    assert built.problem.data[0].size == 8 and built.notes == LAYOUTS[data]
    assert misfit(built) < 1e-4


def test_snapshots_and_means_follow_the_closed_form(folder):
    means = [2 / np.pi * float(cooling(t, 0.5)) for t in (0.1, 0.6)]
    table(folder / "mean.csv", "t,mean", zip((0.1, 0.6), means, strict=True))
    data = f"""formula = "exp(-0.2*pi^2*(t - 1))*sin(pi*x)"
        times = {{ first = 1.2, last = 2, count = 3, spacing = "log" }}
        noise = 0
        reading = [{{ mean = "u", times = [1.1, 1.6], value = {means} }}]"""
    built = build(folder, time="+start = 1", data=data)
    assert len(built.problem.data) == 4 and misfit(built) < 1e-4
    data = 'noise = 1e-3\nreading = [{ mean = "u", file = "mean.csv" }]'
    assert misfit(build(folder, time="+steps = 60", data=data)) < 1e-4


@pytest.mark.parametrize(
    ("rate", "logs"),
    [
        ('"4*(t < 0.5)"', ""),
        ('{ file = "pump.csv", column = "Q", held = true }', ""),
        ('"2*half"', 'logs.half = { file = "pump.csv", column = "half", held = true }'),
    ],
)
def test_a_source_that_is_switched_off_leaves_its_heat(folder, rate, logs):
    table(folder / "pump.csv", "t,Q,half", [(0, 4, 2), (0.5, 0, 0)])
    built = build(
        folder,
        pde=f"{INSULATED}source = [{{ at = 0.25, rate = {rate} }}]",
        time=f"steps = 5\n{logs}",
        data='noise = 0\nreading = [{ mean = "u", times = [0.25, 1], value = [0.5, 1] }]',
    )
    assert misfit(built) < 1e-10 and not built.notes


def test_dates_in_several_tables_share_their_start(folder):
    table(folder / "pump.csv", "Date,Q", [(stamp(0), 4), (stamp(30), 4), (stamp(30), 0)])
    table(folder / "mean.csv", "Date,u", [(stamp(15), 0.5), (stamp(60), 1)])
    built = build(
        folder,
        pde=INSULATED + 'source = [{ at = 0.25, rate = "pump.csv" }]',
        time='steps = 5\nunit = "h"\nday_first = true',
        data='noise = 0\nreading = [{ mean = "u", file = "mean.csv" }]',
    )
    [note] = built.notes
    assert misfit(built) < 1e-10 and "2024-03-01 23:30:00, is taken as t = 0" in note


def test_a_steady_start_precedes_the_switch(folder):
    walls = '[{ on = "left", dirichlet = 1 }, { on = "right", dirichlet = "3 + 2*(t > 0)" }]'
    built = build(
        folder,
        pde=f"{INSULATED}boundary = {walls}",
        time='initial = "steady"\nsteps = 40',
        data='formula = "1 + where(t > 0, 4, 2)*x"\npoints = [0.25]\ntimes = [0, 20]\nnoise = 0',
    )
    assert misfit(built) < 1e-6


def test_simulated_readings_are_read_back_and_the_run_resumes(folder):
    equation = {
        "pde": 'degree = 2\na = 0.4\nboundary = [{ on = "all", dirichlet = 0 }]',
        "time": '+unit = "h"',
        "unknown": 'name = "m"\nkind = "constant"\ninitial = 20\ntruth = 2',
    }
    data = "points = [0.25, 0.5]\ntimes = { first = 0.1, last = 1, count = 10 }\nnoise = 1e-3"
    case = write(folder, **equation, data=data)
    assert main(["simulate", str(case), "--out", str(folder / "u.csv")]) == 0
    assert (folder / "u.csv").read_text().startswith("t (h),x,u\n")
    t, x, u = np.loadtxt(folder / "u.csv", delimiter=",", skiprows=1).T
    assert np.sqrt(np.mean((u - cooling(t, x)) ** 2)) == pytest.approx(1e-3, rel=0.1)
    case = write(folder, **equation, data='file = "u.csv"', method="max_iterations = 1")
    assert main(["check", str(case)]) == 0 and solve(case)[0] == 1
    equation["time"] += "\nmemory = 0.01"
    status, summary = solve(write(folder, **equation, data='file = "u.csv"'), "--resume")
    m = summary["estimates"]["m"]
    assert status == 0 and m["lower"] < 2 < m["upper"] < 2.02


def test_the_history_of_a_wall_is_found(folder):
    case = write(
        folder,
        pde='degree = 2\nboundary = [{ on = "left", dirichlet = "g" }]',
        time="steps = 16",
        unknown="""name = "g"\nkind = "history"\nsteps = 4\ninitial = 0\ntruth = "3*t"
            bounds = [0, "1 + 3*t"]""",
        data="""points = [0.1]\ntimes = { first = 0.2, last = 2, count = 10 }\nnoise = 1e-2""",
    )
    status, summary = solve(case)
    assert status == 0 and summary["relative_error"] < 0.02


def test_an_initial_state_is_found_from_a_later_snapshot(folder):
    case = write(
        folder,
        pde='m = 2\na = 0.4\nboundary = [{ on = "all", dirichlet = 0 }]',
        time='initial = "u0"\nsteps = 10',
        unknown='name = "u0"\ninitial = 0\ntruth = "sin(pi*x)"',
        data='formula = "exp(-0.2*pi^2*t)*sin(pi*x)"\ntimes = 0.1\nnoise = 1e-2',
    )
    status, summary = solve(case)
    assert status == 0 and summary["relative_error"] < 0.05


@pytest.mark.parametrize(
    ("heading", "cells", "is_noted"),
    [
        ("t", (1, 2), True),
        ("Date", ("2024-03-01", "2024-03-02"), True),
        ("t", (1, 1), False),
        ("Date", ("2024-03-01", "2024-03-01"), False),
        ("T", (20, 21), False),
    ],
)
def test_times_in_a_stationary_case_are_pointed_out(folder, heading, cells, is_noted):
    table(folder / "u.csv", f"{heading},x,u", zip(cells, (0.2, 0.4), (1, 2), strict=True))
    built = build(folder, pde='a = "k"\nc = 1', time=None, data='file = "u.csv"')
    assert ["Add a section [time]" in note for note in built.notes] == [True] * is_noted


STATIONARY = {"time": None, "pde": 'a = "k"', "data": 'formula = "x"'}
HISTORY = 'name = "k"\nkind = "history"\n'
FAULTS = [
    (STATIONARY | {"pde": 'a = "k"\nm = 1'}, "[pde] m: a capacity needs a section [time]"),
    (STATIONARY | {"pde": 'a = "k*t"'}, "'k*t' uses t, which needs a section [time]"),
    (STATIONARY | {"data": "+"}, "[data] times needs a section [time]"),
    (STATIONARY | {"unknown": HISTORY + "initial = 1"}, '"history" needs a section [time]'),
    ({"data": 'formula = "x"'}, "the data need their times"),
    ({"data": 'file = "near.csv"\ntimes = 1'}, "times does not apply to a table"),
    ({"data": 'file = "still.csv"'}, "no column 't'"),
    ({"data": 'file = "named.csv"\nsensor = [{ at = [0, 0], name = "far" }]'}, "the mesh is 1D"),
    ({"data": NAMED}, "the names need a table"),
    ({"data": f'file = "wide.csv"\n{NAMED}', "time": 'unit = "h"'}, "day_first"),
    ({"data": '+file_unit = "s"'}, "file_unit does not apply"),
    ({"data": 'reading = [{ mean = "u", times = [1, 2], value = 1 }]'}, "as many values as times"),
    ({"data": 'file = "long.csv"', "time": "start = 70"}, "t = 60, before the start, 70"),
    ({"time": "start = 0.7"}, "times: 0.5 is before the start"),
    ({"time": 'start = "soon"'}, "soon"),
    ({"time": 'unit = "moons"'}, "is no unit of time"),
    ({"time": "steps = [1, 0.5]"}, "0.5 follows 1"),
    ({"time": 'initial = "steady"'}, "would never change"),
    ({"time": 'initial = "u"'}, "initial: it cannot use u"),
    ({"time": 'logs.q = { file = "near.csv" }'}, 'no formula uses "q"'),
    ({"time": 'logs.k = { file = "near.csv" }'}, "also the name of an unknown"),
    ({"pde": 'a = "k"\nm = 0'}, "[pde] m: it must be positive"),
    ({"pde": '+f = { file = "near.csv", colum = "u" }'}, "Did you mean 'column'?"),
    ({"unknown": HISTORY + 'initial = "x"'}, "a formula in t alone"),
    ({"unknown": HISTORY + 'initial = "t"'}, "must be positive, but is not at t = 0"),
    ({"unknown": 'name = "k"\ninitial = "1 + t"'}, 'needs kind = "history"'),
]


@pytest.mark.parametrize(("changes", "message"), FAULTS)
def test_a_fault_is_named(folder, changes, message):
    table(folder / "still.csv", "x,u", [(0.2, 1), (0.4, 2)])
    with pytest.raises(fs.InputError) as caught:
        build(folder, **changes)
    assert message in str(caught.value)


def test_a_column_that_drives_the_boundary_is_not_called_left_out(folder):
    rows = [(t, 0, cooling(t, 0.5), 7) for t in (0, 0.5, 1)]
    table(folder / "logger.csv", "t,wall,far,battery", rows)
    wall = '{ on = "all", dirichlet = { file = "logger.csv", column = "wall" } }'
    data = 'file = "logger.csv"\nsensor = [{ name = "far", at = 0.5 }]'
    (note,) = build(folder, pde=f"{INSULATED}boundary = [{wall}]", data=data).notes
    assert note.endswith("left out 'battery', for want of a position.")


@pytest.mark.parametrize("steps", [[0.5, 1, 1.5], [0.5, 1 - 1e-15], [0, 0.5, 1 + 1e-15]])
def test_the_steps_of_a_history_end_at_the_last_reading(folder, steps):
    unknown = f'name = "f"\nkind = "history"\ninitial = "t"\nsteps = {steps}'
    (history,) = build(folder, pde="m = 2", unknown=unknown).problem.model.unknowns
    assert sorted(history.function.x.array) == pytest.approx([0, 0.5, 1])


def test_the_console_says_why_a_run_starts_again(folder, capsys):
    unknown = 'name = "f"\nkind = "constant"\ninitial = 0'
    data = 'formula = "1 - exp(-10*t)"\npoints = [0.5]\ntimes = [0.1, 0.2, 0.5, 1]\nnoise = 1e-4'
    case = write(folder, pde="c = 10", time="initial = 0", unknown=unknown, data=data)
    assert solve(case)[1]["estimates"]["f"]["value"] == pytest.approx(10, rel=1e-3)
    printed = capsys.readouterr().out
    assert printed.count("starting again") == printed.count("iteration   0") - 1 > 0


@pytest.mark.parametrize("quantity", ["u", "-u"])
def test_readings_of_the_opposite_sign_are_named(folder, quantity):
    drawdown = (
        'formula = "-exp(-0.2*pi^2*t)"\npoints = [0.5]\ntimes = [0.2, 0.3, 0.5]\nnoise = 1e-3'
    )
    _, summary = solve(write(folder, data=f'{drawdown}\nquantity = "{quantity}"'))
    assert any("opposite sign" in each for each in summary["warnings"]) == (quantity == "u")


@pytest.mark.parametrize(
    ("last", "held", "count"), [(0.1, "false", 1), (0.1, "true", 0), (0.95, "false", 0)]
)
def test_a_log_that_ends_early_is_named(folder, last, held, count):
    table(folder / "power.csv", "t,u", [(0, 1), (last, 5)])
    source = f'+source = [{{ at = 0.5, rate = {{ file = "power.csv", held = {held} }} }}]'
    notes = build(folder, pde=source, data="+noise = 0").notes
    assert len(notes) == count
    assert all("ends at t = 0.1. Its last value, 5," in note for note in notes)
