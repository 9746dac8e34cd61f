import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy import nan

from femsesop.core._errors import InputError
from femsesop.io.tables._arrays import read_array

MATRIX = np.array([[1.0, nan, 3], [4, 5, 6]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,,3\n4,5,6\n", MATRIX),
        ("a;b;c;\n1,0;NaN;3;\n4;5;6;\n", MATRIX),
        (",a,b,c\nfirst,1,,3\nsecond,4,5,6\n", MATRIX),
        (",1,\n,,\n,2,3\n", [[nan, 1, nan], [nan, nan, nan], [nan, 2, 3]]),
        (",,\n1,2,3\n", [[nan, nan, nan], [1, 2, 3]]),
        ('""\n1.5\n\n2\nNaN\n\n', [[nan], [1.5], [nan], [2], [nan]]),
        ("U (V)\n1,5\n-0,025\n", [[1.5], [-0.025]]),
        ("source,sink\n1,2\n2,3\n", [[1, 2], [2, 3]]),
        ("1.0-103 -2.5D+00\n", [[1e-103, -2.5]]),
    ],
)
def test_tables_keep_their_shape_and_gaps(tmp_path, text, expected):
    (path := tmp_path / "table.txt").write_text(text)
    np.testing.assert_array_equal(read_array(path), np.array(expected, float), strict=True)


def test_one_comma_a_line_is_ambiguous(tmp_path):
    (path := tmp_path / "table.txt").write_text("1,5\n2,5\n")
    with pytest.raises(InputError, match="line 1: '1,5' may be two numbers"):
        read_array(path)


def test_variables_are_chosen_by_name(tmp_path):
    path = tmp_path / "tank.MAT"
    content = {"Uel": MATRIX, "Inj": scipy.sparse.eye(2), "Z": 1j, "note": "water"}
    scipy.io.savemat(path, content, appendmat=False)
    np.testing.assert_array_equal(read_array(path, "Uel"), MATRIX)
    np.testing.assert_array_equal(read_array(path, "Inj"), np.eye(2))
    for name, message in [
        (None, "which variable to read: Uel, Inj or Z"),
        ("uel", "Did you mean 'Uel'"),
        ("Z", "Z is complex"),
        ("note", "not an array of numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            read_array(path, name)


def test_mat_version_7_3_is_transposed(tmp_path):
    path = tmp_path / "tank.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["run/Uel"] = MATRIX.T
        file["note"] = np.array([[104], [105]], "uint16")
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    np.testing.assert_array_equal(read_array(path), MATRIX)
    np.testing.assert_array_equal(read_array(path, "run.Uel"), MATRIX)


def test_pickles_and_damaged_files_are_refused(tmp_path):
    np.savez(tmp_path / "objects.npz", a=np.array([{}]))
    with pytest.raises(InputError, match="Python objects"):
        read_array(tmp_path / "objects.npz")
    np.save(tmp_path / "a.npy", MATRIX)
    np.savez(tmp_path / "a.npz", a=MATRIX)
    scipy.io.savemat(tmp_path / "a.mat", {"a": MATRIX})
    for path in tmp_path.glob("a.*"):
        np.testing.assert_array_equal(read_array(path), MATRIX)
        path.write_bytes(path.read_bytes()[:-20])
        with pytest.raises(InputError, match="cannot read it"):
            read_array(path)


def test_measured_patterns_conserve_current(test_data):
    currents = read_array(test_data / "ktc2023" / "ref.mat", "Injref")
    assert currents.shape == (32, 76)
    np.testing.assert_allclose(currents.sum(axis=0), 0, atol=1e-9)
