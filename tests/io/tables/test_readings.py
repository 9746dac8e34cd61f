import tracemalloc

import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from femsesop.core._errors import InputError
from femsesop.io.tables._arrays import read_array
from femsesop.io.tables._readings import read_readings

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
CLEAN = np.array([[0.5, -1.25, 1e-3], [2, 0.75, 4.5]])
BODY = "0.5,-1.25,0.001\n2,0.75,4.5\n"
SPACED = BODY.replace(",", "  ")


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "readings.csv"

    def write(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def matrix(readings):
    return np.column_stack([readings.points, readings.values])


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        "Tank 3, run 2 of 7\nSamples,2\nRange,0,10\n\nx,y,u\n" + BODY,
        "Tank 3\nSamples,2\n\n" + BODY,
        "x,y,u\n# y, x, checked\n" + BODY,
        "# u x y\n1.0D-3 0.5 -1.25\n0.045+002 2 .75 # repeated\n",
        "% columns: u, x, y\n1e-3 0.5 -1.25\n4.5 2 .75\n",
        'VARIABLES = "U", "X", "Y"\n1e-3 0.5 -1.25\n4.5 2 .75\n',
        "x (m)   y [m]   head / mm\n------  ---  ---\n" + SPACED,
        "x_mm,Y position (mm),u_V\n" + BODY,
        "Position,,Result\nx,y,u\nm,m,V\n" + BODY + ",,\n,,\n",
        "sep=;\nx;y;u;\n0,5;−1,25;0,001;\n\n2;0,75;4,5;\n",
        'x,y,u\n"0,5","-1,25","0,001"\n2,"0,75","4,5"\n',
        "0,5 -1,25 0,001\n2 0,75 4,5\n",
        "0.5, -1.25, 0.001,\n2, 0.75, 4.5,\n",
        "0.5 -1.25\t0.001\n2 0.75\t4.5\n",
        "name\tx\ty\tu\tdate\nWell 1\t0.5\t-1.25\t0.001\t1.2.2024\nWell 2\t2\t0.75\t4.5\t\n",
        ",x,y,head\n0,0.5,-1.25,0.001\n1,2,0.75,4.5\n",
        "#,x,y,u\n1,0.5,-1.25,0.001\n2,2,0.75,4.5\n",
        "x,y,z,u\n0.5,-1.25,7,0.001\n2,0.75,7,4.5\n",
        "0.5,-1.25,0,0.001\n2,0.75,0,4.5\n",
        "| x | y | u |\n|---|---|---|\n| 0.5 | -1.25 | 0.001 |\n| 2 | 0.75 | 4.5 |\n",
        ("x (µm),y (µm),u (°C)\n" + BODY).encode("latin-1"),
        ("x,y,u\n" + BODY).encode("utf-16-le"),
    ],
)
def test_forms_of_one_table(write, content):
    readings = read_readings(write(content), 2)
    np.testing.assert_array_equal(matrix(readings), CLEAN)
    assert (readings.sigma, readings.missing, readings.notes) == (None, 0, [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("x,y,u\n", "no rows of numbers"),
        (b"\x89PNG\0\0\0", "not a text file"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (b"PK\x03\x04", "not a readable xlsx"),
        ("x,y,u\n1,2\n" + BODY, "line 2: expected 3 cells, but found 2"),
        ("1,2\n" + BODY, "line 1: expected 3 cells"),
        (BODY + "1,2,3,4\n" + BODY, "line 3: expected 3 cells, but found 4"),
        ("x,y,u\n0,5,1,25,3,5\n", "line [12]: .*separators"),
        ("u,x,y\n1,2,3,4\n5,6,7,8\n", "line [12]"),
        ("O.5,1,2\n" + BODY, "line 1: 'O.5' in column 1 is not a number"),
        ("x,y,u\n" + BODY + "1,2,1_0\n", "line 4: '1_0' in column u"),
        ("x,y,u\n" + BODY + "#DIV/0!,2,3\n", "line 4: '#DIV/0!' in column x"),
        ("x,y,u\n" + BODY + "Broken,,2.25\n", "line 4: 'Broken'"),
        ("x;y;u\n1;2;1 234,5\n", "line 2: '1 234,5'"),
        ("x;y;u\n0,5;2;1.234\n", "'0,5' has a comma, but '1.234' in line 2 a point"),
        ("x\ty\tu\n1\t2\t1,234\n", "line 2: .* decimals or thousands"),
        ("x,y,u\n" + BODY + ",2,3\n", "line 4: x is missing"),
        ("x,y,u\n" + BODY + "1,2,-inf\n", "line 4: u is -inf"),
        ("x,y,u\n1,2,\n3,4,\n", "column of values is empty"),
        ("x,y,u,sigma\n1,2,3,1\n1,2,3,0\n", "line 3: sigma is 0"),
        ("x,y,u,sigma\n1,2,3,\n1,2,3,1\n", "line 2: sigma is missing"),
        ("x,y,z,u\n1,2,0,4\n2,3,1,4\n", "line 3: z is 1. The mesh is 2D"),
        ("x (m),y (mm),u\n" + BODY, "x is in m and y is in mm"),
        ("x,y,u,sigma\nm,m,V,mV\n1,2,3,4\n", "u is in V and sigma is in mV"),
        ("x,y,u,sigma (%)\n1,2,3,4\n", "sigma is in %"),
        ("right,up,u\n" + BODY, "no column 'x', only 'right', 'up' and 'u'"),
        ("x,y,a,b\n1,2,3,4\n", "no column 'u'"),
        ("x,y,u,u\n1,2,3,4\n", "columns 3 and 4 are all called u"),
        ("water level x y\n" + SPACED, "line 1: .* looks like a header"),
        ("u,x,y\n" + BODY + "---,2,3\n", "line 4: '---' in column u"),
        ("0,1,2\n" + BODY, "line 1: .* columns' numbers"),
        ("1,.1,.2,.3\n2,.4,.5,.6\n3,.7,.8,.9\n", "x or a counter"),
        ("0.5,1.5\n", "found 2 without names"),
    ],
)
def test_faults_are_named(write, content, message):
    with pytest.raises(InputError, match=rf"readings\.csv.*{message}"):
        read_readings(write(content), 2)


def test_missing_values_are_counted_and_rows_kept(write):
    path = write("# run\nu1,u2,x,y,sigma\n#N/A,1,0,0,.1\n2,,1,0,.2\n\nNaN,3,2,0,.3\n4,5,3,0,.4\n")
    first, second = (read_readings(path, 2, column=name) for name in ("u1", "U2"))
    assert (first.values.tolist(), first.rows.tolist(), first.missing) == ([2, 4], [4, 7], 2)
    assert (second.sigma.tolist(), second.missing) == ([0.1, 0.3, 0.4], 1)
    with pytest.raises(InputError, match="Did you mean 'u1'"):
        read_readings(path, 2, column="u_1")


def test_four_unnamed_columns_depend_on_the_dimension(write):
    path = write("0.5 1 2 3\n4 5 6 7\n")
    assert read_readings(path, 2).sigma.tolist() == [3, 7]
    assert read_readings(path, 3).values.tolist() == [3, 7]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 2024])
    sheet = book.create_sheet("Run")
    for row in [[], [None, "Tank"], [None, "U\n(V)", "x", "y"], [None, None, 1, 1]]:
        sheet.append(row)
    for x, y, u in CLEAN:
        sheet.append([None, u, x, str(y)])
    book.save(path := tmp_path / "book.xlsx")
    readings = read_readings(path, 2)
    np.testing.assert_array_equal(matrix(readings), CLEAN)
    assert (readings.rows.tolist(), readings.missing) == ([5, 6], 1)
    assert read_array(path, "Run").shape == (3, 3)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="sheets 'Run' and 'Run Copy'"):
        read_readings(path, 2)


def test_array_files(tmp_path):
    x, y, u = CLEAN.T
    np.save(tmp_path / "a.npy", CLEAN)
    np.save(tmp_path / "b.npy", np.rec.fromarrays([u, x, y], names="u,x,y"))
    np.savez(tmp_path / "c.npz", Y=y, X=x, head=u, rate=50)
    scipy.io.savemat(tmp_path / "d.mat", {"run": {"x": x, "y": y[:, None], "u": u}})
    scipy.io.savemat(tmp_path / "e.mat", {"data": CLEAN, "note": "tank", "rate": 50})
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(matrix(read_readings(path, 2)), CLEAN)
    np.savez(tmp_path / "c.npz", x=x, y=y, u=u, sigma=0.1)
    assert read_readings(tmp_path / "c.npz", 2).sigma.tolist() == [0.1, 0.1]
    np.savez(tmp_path / "c.npz", x=x, y=y, u=[1, 2, 3])
    with pytest.raises(InputError, match=r"u has shape \(3,\), but x has \(2,\)"):
        read_readings(tmp_path / "c.npz", 2)


def test_memory_is_linear_in_the_number_of_readings(write):
    def peak(count):
        path = write("x,y,u\n" + BODY * (count // 2))
        tracemalloc.start()
        readings = read_readings(path, 2)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert readings.rows[-1] == count + 1
        np.testing.assert_array_equal(matrix(readings)[-2:], CLEAN)
        return size

    assert peak(30_000) - peak(10_000) < 250 * 20_000


@st.composite
def tables(draw):
    """A table's lines in some style, the numbers in it, and the index of its first data line."""
    numbers = st.floats(-1e6, 1e6) | st.integers(-2000, 2000).map(float)
    rows = draw(st.lists(st.tuples(numbers, numbers, numbers), min_size=1, max_size=5))
    separator = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   "]))
    mark = "." if "," in separator else draw(st.sampled_from(".,"))
    form = draw(st.sampled_from(["{!r}", "{:.17E}", '"{!r}"']))
    exponent = draw(st.sampled_from("ED"))
    lines = draw(st.lists(st.sampled_from(["", "Run 12 in the tank", "# 1, 2"]), max_size=3))
    order = [0, 1, 2]
    if draw(st.booleans()):
        order = draw(st.permutations(order))
        names = draw(st.sampled_from(["xyu", "XYU", ["x (µm)", "y (µm)", "u [°C]"]]))
        lines.append(draw(st.sampled_from(["", "# "])) + separator.join(names[i] for i in order))
    start = len(lines)
    for row in rows:
        cells = (form.format(row[i]).replace(".", mark).replace("E", exponent) for i in order)
        lines.append(separator.join(cells))
    return lines, np.array(rows), start


@seeded
@given(
    tables(),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "latin-1"]),
)
def test_any_style_gives_the_numbers_written(write, table, end, encoding):
    lines, expected, start = table
    try:
        readings = read_readings(write(end.join(lines).encode(encoding)), 2)
    except InputError as error:
        assert "decimals or thousands" in str(error)
        return
    np.testing.assert_array_equal(matrix(readings), expected)
    assert readings.rows.tolist() == list(range(start + 1, len(lines) + 1))


@seeded
@given(tables(), st.data())
def test_a_damaged_row_is_never_passed_over(write, table, data):
    lines, _, start = table
    index = data.draw(st.integers(start, len(lines) - 1))
    digits = [place for place, character in enumerate(lines[index]) if character.isdigit()]
    place = data.draw(st.sampled_from(digits))
    lines[index] = lines[index][:place] + "O" + lines[index][place + 1 :]
    with pytest.raises(InputError):
        read_readings(write("\n".join(lines)), 2)


@seeded
@given(
    st.binary(max_size=40)
    | st.lists(st.sampled_from([*'01.,;\t \n\n"#-e(', "x,y,u\n", "1,2,3\n", "nan"])).map("".join)
)
def test_any_content_gives_finite_readings_or_a_clear_error(write, content):
    path = write(content)
    for read in (lambda: read_array(path)[:0], lambda: matrix(read_readings(path, 2))):
        try:
            assert np.isfinite(read()).all()
        except InputError as error:
            assert str(error).startswith(str(path))
