"""Headers as other programs write them, and rows that are not readings."""

import csv

import numpy as np
import pytest

from femsesop.core._errors import InputError
from femsesop.io.tables._arrays import read_array
from femsesop.io.tables._readings import read_points, read_readings
from femsesop.io.tables._writing import write_table

ROWS = [[0.12, 0.9, 4.5], [0.37, 0.25, 6.25], [0.8, 0.55, 5.0], [0.61, 0.1, 7.75]]


def body(form, rows=ROWS):
    return "".join(form.format(x=x, y=y, u=u, i=i) + "\n" for i, (x, y, u) in enumerate(rows, 1))


PLAIN, SPACED, NAMED = body("{x},{y},{u}"), body("{x} {y} {u}"), body("P{i},{x},{y},{u}")
MEAN, STD = "0.475,0.45,5.875\n", "0.295,0.354,1.451\n"


@pytest.fixture
def read(tmp_path):
    def read(text, dimension=2, **options):
        (tmp_path / "r.txt").write_text(text)
        return read_readings(tmp_path / "r.txt", dimension, **options)

    return read


def matrix(readings):
    return np.column_stack([readings.points, readings.values]).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "# Head Northing Easting\n" + body("{u} {y} {x}"),
        "% lat, lon, T\n" + body("{y},{x},{u}"),
        "Well;UTM_E (m);UTM_N (m);Level\n" + body("B {i};{x};{y};{u}"),
        "// x2 x1 p\n" + body("{y} {x} {u}"),
        "well,x,y,u\n" + body("#{i},{x},{y},{u}"),
        "# well x y u\n" + body("#W{i} {x} {y} {u}"),
        "well,x,y,u\n" + NAMED.replace("P2", "#2").replace("P4", "#4b"),
        "well,x,y,u\n" + body("Well # {i},{x},{y},{u}"),
        "well,x,y,u\n" + NAMED.replace("P3", "N").replace("P4", "SE"),
        "kind,x,y,u\n" + body("mean,{x},{y},{u}"),
        "x,y,u,quality\n" + body("{x},{y},{u},good").replace("75,good", "75,average"),
        "x,y,u\nm,m,1/s\n" + PLAIN,
        '"u\n(V)","x\n(m)","y\n(m)"\n' + body("{u},{x},{y}"),
        "x,y,u,remark\n" + body('{x},{y},{u},"dry,\n\nthen wet"'),
        "pipe,x,y,u\n" + body('2",{x},{y},{u}'),
        "x,y,u\nm,m,1000 Pa\n" + PLAIN,
        "* Water level (m) Easting (m) Northing (m)\n" + body("{u} {x} {y}"),
        "x,y,u\n(m),(m),1\n" + PLAIN,
        "x y u\n[m] [m] [1e-6]\n" + SPACED,
        "% Nodes:  4\n% Length unit: m\n% x    y    T (K) @ t=0.5\n" + SPACED,
        "% r     z     solid.mises (N/m^2) @ t=1, k=2\n" + SPACED,
        "% Model,a.mph\n% Nodes,4\n% X,Y,T (K) @ t=0\n" + PLAIN,
        '"T","vtkValidPointMask","Points:0","Points:1","Points:2"\n' + body("{u},1,{x},{y},0"),
        "Point ID,Points_0,Points_1,Points_2,Points_Magnitude,T\n" + body("{i},{x},{y},0,1,{u}"),
        "Node Number\tX Location (m)\tY Location (m)\tT (°C)\n" + body("{i}\t{x}\t{y}\t{u}"),
        "Node Number  X Location (m)  Y Location (m)  T (°C)\n" + body("{i} {x} {y} {u}"),
        "nodenumber,  x-coordinate,  y-coordinate,  pressure\n" + body("{i}, {x}, {y}, {u}"),
        "[Name]\nPlane 1\n\n[Data]\nX [ m ], Y [ m ], Pressure [ Pa ]\n" + PLAIN,
        "Part Instance Name,Node Label,COORD-COOR1,COORD-COOR2,NT11\n"
        + body("PART-1,{i},{x},{y},{u}"),
        'TITLE = "a"\nVARIABLES = "T"\n"X"\n"Y"\nZONE T="b"\n I=4, J=1\n DT=(SINGLE SINGLE)\n'
        + body("{u} {x} {y}"),
        "VARIABLES = X, Y, T\nZONE N=4, E=2, F=FEPOINT, ET=TRIANGLE\n" + SPACED + "1 2 3\n2 3 4\n",
    ],
)
def test_exports_are_read_without_a_word(read, text):
    readings = read(text)
    assert (matrix(readings), readings.missing, readings.notes) == (ROWS, 0, [])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("# a b c\n" + SPACED, "line 1: 'a b c' is not understood as a header"),
        ("x,z,u\n" + PLAIN, "z is taken as the mesh's y"),
        ("x,y,u,std\n" + body("{x},{y},{u},0.1"), "'std' is not used"),
        ("x,y,u\n#1,2,3\n" + PLAIN, "line 2: left out, as commented out"),
        (SPACED + "# 1 2 3\n% 4 5 6\n", "lines 5 and 6: left out, as commented out"),
        ("well,x,y,u\n" + NAMED + "#P5,1,2,3\n", "line 6: left out, as commented out"),
        ("id,x,y,u\n#7,1,2,3\n" + body("{i},{x},{y},{u}"), "line 2: left out, as commented"),
        ("x,y,u\n" + PLAIN.replace("0.8,", "x,y,u\n0.8,"), "line 4: left out, as the header"),
        ("first,second,3.5\n" + PLAIN, "line 1: left out, as titles"),
        ("well,x,y,u\n" + NAMED + f"Mean,{MEAN}SD,{STD}", "lines 6 and 7: left out, as statistics"),
        ("well,x,y,u\n" + NAMED + "Site mean (m),1,2,3\n25%,1,2,3\n", "lines 6 and 7: left out"),
        ("well,x,y,u\nAverage:,1,2,3\n" + NAMED, "line 2: left out, as statistics"),
        ("x,y,u\n" + PLAIN + "\nTotal,,23.5\nn,4\n", "lines 7 and 8: left out, as statistics"),
        ("x y u\n" + SPACED + "Std. dev. 1.451\n", "line 6: left out, as statistics"),
        ("x,y,u,well\n" + body("{x},{y},{u},P{i}") + "0.8,0.9,7.75,Max\n", "line 6: left out"),
        ("well,x,y,u\n" + NAMED + f",{MEAN}", "line 6: left out, as statistics"),
        ("well,x,y,u\n" + NAMED + f"Keskiarvo,{MEAN}", "line 6: left out, as statistics"),
        (PLAIN + MEAN + STD + "0.12,0.1,4.5\n", "lines 5, 6 and 7: left out, as statistics"),
        ("x,y,u\n" + PLAIN + ",,5.875\n", "line 6: left out, as statistics"),
    ],
)
def test_what_is_left_out_or_assumed_is_named(read, text, note):
    readings = read(text)
    assert matrix(readings) == ROWS
    assert len(readings.notes) == 1
    assert note in readings.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# East North Top Head\n" + body("{x} {y} 9.{i} {u}"), "values, .*: 'Top' or 'Head'"),
        ("# dist height top head\n" + body("{x} {y} 9.{i} {u}"), "no column 'x', only 'dist'"),
        ("# head a b\n" + SPACED, "no column 'x', only 'head'"),
        ("# x y u\n# m mm K\n" + SPACED, "x is in m and y is in mm"),
        ("# Water level Easting Northing\n" + SPACED, "line 1: .* looks like a header"),
        ("x,y,u\n" + PLAIN + "# y,x,u\n" + PLAIN, "line 6: .* second header"),
        ("x (m),y (m),u\n" + PLAIN + "x (mm),y (mm),u\n" + PLAIN, "line 6: .* second header"),
        ("VARIABLES = X, Y, T\nZONE I=4, F=BLOCK\n" + SPACED, "line 2: .*DATAPACKING=POINT"),
        ("x,y,u\nMean,1,2\n", "no rows of numbers.*line 2: left out"),
    ],
)
def test_doubtful_headers_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_elevation_is_a_value_in_2d_and_a_coordinate_in_3d(read):
    text = "# Easting Northing Elevation Head\n" + body("{x} {y} 9.{i} {u}")
    assert matrix(read(text, column="head")) == ROWS
    assert matrix(read(text, 3))[1] == [0.37, 0.25, 9.2, 6.25]


def test_one_of_several_times_is_chosen_by_its_heading(read):
    text = "% x  y  T (K) @ t=0  T (K) @ t=1\n" + body("{x} {y} 0 {u}")
    assert matrix(read(text, column="T (K) @ t=1")) == ROWS


def test_a_named_row_without_numbers_is_counted(read):
    assert read("well,x,y,u\nP0,,,\n" + NAMED + "P5,,,\n,,,\n").missing == 2


def test_true_readings_are_not_taken_for_statistics(read):
    random = np.random.default_rng(0)
    for count in [3, 4, 5, 8, 20] * 20:
        rows = random.random((count, 3)).round(2).tolist()
        assert matrix(read("x,y,u\n" + body("{x},{y},{u}", rows))) == rows
    grid = [[x, y, 1.0] for x in (0, 0.5, 1) for y in (0, 0.5, 1)]
    assert not read("x,y,u\n" + body("{x},{y},{u}", grid)).notes
    quincunx = [[0.25, 0.25, 1], [0.25, 0.75, 2], [0.75, 0.25, 3], [0.75, 0.75, 4], [0.5, 0.5, 2.5]]
    assert matrix(read("x,y,u\n" + body("{x},{y},{u}", quincunx))) == quincunx


def test_points_and_arrays_report_their_rows_too(tmp_path):
    (path := tmp_path / "p.csv").write_text("well,Northing,Easting\nA,1,2\nB,,\nC,3,5\nMean,2,3\n")
    points, notes = read_points(path, 2)
    assert points.tolist() == [[2, 1], [5, 3]]
    assert [note.split(": ")[0][-6:] for note in notes] == ["line 5", "line 3"]
    path.write_text("1,2,3\n#4,5,6\n")
    with pytest.warns(UserWarning, match="line 2: left out"):
        assert read_array(path).tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "=A1&B1"])
def test_written_names_stay_text_and_are_read_back(tmp_path, name):
    x, y, u = np.transpose(ROWS)
    write_table(path := tmp_path / "w.csv", {"x": x, "y": y, name: -u, "who": [name, "a;=1"] * 2})
    header, first, second = list(csv.reader(path.read_text().splitlines()))[:3]
    assert (header[2][0], first[2], first[3][0], second[3]) == ("'", "-4.5", "'", "a;'=1")
    assert read_readings(path, 2, column=name).values.tolist() == (-u).tolist()
