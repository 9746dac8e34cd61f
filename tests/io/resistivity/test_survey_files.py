"""The three formats of resistivity surveys, from small files and from measured ones."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from femsesop.core._errors import InputError
from femsesop.io.resistivity._geometry import REMOTE, geometric_factors
from femsesop.io.resistivity._read import read_survey
from femsesop.io.resistivity._unified import write_unified

LINE = "5# electrodes\n# x z\n0 0\n1 0\n2 0\n3 0\n4 0\n"
UNIFIED = LINE + "2\n# a b m n r err\n1 4 2 3 1.5 0.03\n2 5 3 4 2.5 0.04\n"
WENNER = "A title\n5\n1\n2\n0\n0\n0 5 10.5\n5 5 20.5\n"
GENERAL = "\n1\n11\n0\nType of measurement (0=app. resistivity,1=resistance)\n"
SYSCAL = (
    "\tEl-array\tSpa.1\tSpa.2\tSpa.3\tSpa.4\tRho \tVp  \tIn  \tDate\n"
    "\tDipole Dipole\t0.00\t1.00\t2.00\t3.00\t37.70\t-200.0\t100.0\t8/16/2011 9:12:33 AM\n"
    "\tPole Dipole\t0.00\t9999999.00\t1.00\t2.00\t37.70\t150.0\t50.0\t8/16/2011 9:12:34 AM\n"
)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "survey").write_text(text, encoding="utf-8")
        return read_survey(tmp_path / "survey", **options)

    return read


def places(data):
    """The x of each reading's electrodes, with NaN for a remote one."""
    return np.r_[data.electrodes[:, 0], np.nan][data.quadrupoles]


def test_columns_in_any_order_and_unit(read):
    data = read(
        "# A survey in March\n3\n# z/cm x\n10 0\n20 1 # loose\n30 2\n1\n"
        "# err/% I/mA P2 P1 C2 C1 U[mV] stacks\n2,5 100 3 2 0 1 -50 4\n"
    )
    assert_allclose(data.electrodes, [[0, 0, 0.1], [1, 0, 0.2], [2, 0, 0.3]])
    assert data.quadrupoles.tolist() == [[0, REMOTE, 1, 2]]
    assert (data.quantity, data.lines.tolist()) == ("voltage", [9])
    assert_allclose([data.values, data.resistances(), data.errors], [[-0.05], [-0.5], [0.025]])
    assert data.notes == ("These columns are not used: stacks.",)


def test_errors_in_ohms_and_columns_of_zeros(read):
    data = read(LINE + "1\n# a b m n err/Ohm i k r rhoa u valid\n1 4 2 3 0.1 0 5 0 10 0 1\n0\n")
    assert data.quantity == "apparent resistivity"
    assert_allclose([data.resistances(), data.errors], [[2], [0.05]])


def test_a_file_without_headings(read):
    data = read("4\n0 7\n2 7\n4 7\n6 7\n1\n1 4 2 3 100\n")
    assert_allclose(data.electrodes[:, 2], 7)
    assert_allclose(data.resistances(), 100 / (4 * np.pi))


def test_dropped_readings_are_named_and_the_rest_keep_their_rows(read):
    rows = ["1 4 2 3 1 1 0", "1 4 2 3 1 1 1", "1 4 1 3 1 1 1", "0 0 2 3 1 1 1"]
    rows += ["1 4 2 3 nan 1 1", "1 4 2 3 1 0 1", "2 5 3 4 -1 1 1"]
    text = LINE + "7\n# a b m n u i valid\n" + "\n".join(rows)
    data = read(text)
    assert (data.rows.tolist(), data.lines.tolist()) == ([1, 6], [11, 16])
    assert [reading[:2] for reading in data.dropped] == [(i, i + 10) for i in (0, 2, 3, 4, 5)]
    words = ["10: the file marks", "12: the reading uses", "remote", "voltage is", "current is"]
    assert all(word in why for word, why in zip(words, data.why_dropped(), strict=True))
    assert read(text, measured=False).rows.tolist() == [1, 4, 5, 6]


def test_a_file_cut_within_its_last_number(read):
    assert read(WENNER).notes == ()
    assert "Line 8 has no line end" in read(WENNER[:-4]).notes[0]


def test_candidates_have_no_values(read):
    text = LINE + "1\n# a b m n\n1 4 2 3\n"
    assert read(text, measured=False).values is None
    with pytest.raises(InputError, match="lists quadrupoles, but no"):
        read(text)


def test_an_error_of_zero_gives_no_infinite_weight(read):
    data = read(UNIFIED.replace("0.03", "0"))
    assert data.errors.tolist() == [0.04, 0.04]
    assert "line 10" in data.notes[0]


def test_a_position_that_two_lines_share(read):
    data = read(UNIFIED.replace("4 0\n2", "0 0\n2"))
    assert data.quadrupoles.tolist() == [[0, 3, 1, 2], [1, 0, 2, 3]]
    assert "Electrode 5 (line 7) repeats the position of electrode 1 (line 3)" in data.notes[0]


@pytest.mark.parametrize(("heading", "end"), [("x h for each point", "5 13"), ("x z", "4 13")])
def test_a_topography_after_the_readings(read, heading, end):
    data = read(UNIFIED + f"2\n# {heading}\n0 10\n{end}\n")
    assert_allclose(data.electrodes[1], [0.8, 0, 10.6] if "h" in heading else [1, 0, 10.75])
    assert_allclose(data.topography, [[0, 0, 10], [4, 0, 13]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UNIFIED.replace("2 5 3", "2 6 3"), "line 11: there is no electrode 6"),
        (UNIFIED.replace("2 5 3", "2 -1 3"), "line 11: there is no electrode -1"),
        (UNIFIED.replace("2 5 3", "2 4.5 3"), "line 11: there is no electrode 4.5"),
        (UNIFIED.replace("\n2 0", "\n1 0"), "line 5: electrode 3 .* repeats .* line 10 uses both"),
        (UNIFIED.replace("\n2\n", "\n3\n"), "line 11: the file ends here, before reading 3 of 3"),
        (UNIFIED.replace("\n2\n", "\n1\n"), "line 11: expected the end after 1 readings"),
        (UNIFIED.replace("5#", "4#"), "line 7: expected the number of readings, after 4"),
        (UNIFIED.replace("1.5", "1.5x"), "line 10: expected reading 1 of 2"),
        (UNIFIED.replace(" r ", " r/V "), "after line 8: the unit of r must be"),
        (UNIFIED.replace("\n3 0", "\nnan 0"), "line 6: expected electrode 4 of 5"),
        (WENNER.replace("\n2\n", "\n1\n"), "line 8: expected the flag for topography"),
        (WENNER.replace("\n1\n", "\n12\n"), "line 3: .* type 12 cannot be read"),
        (WENNER.replace("5 5 ", "5 0 "), "line 8: x, a and n do not describe"),
        (WENNER + "2\n2\n0 0\n20 30\n1\n", "line 12: .* height changes by more"),
        (WENNER + "1\n2\n5 0\n0 1\n1\n", "line 12: the topography's x must increase"),
        (SYSCAL.replace("150.0", "15O"), "line 3: '15O' under Vp"),
        (SYSCAL.replace("\tPole Dipole\t0.00", "#DIV/0!\t#N/A"), "line 3: .* is missing"),
        (SYSCAL[:-30], "line 3: .* cut short"),
        ("x,y\n1,2\n", "not a resistivity survey"),
        ("", "not a resistivity survey"),
    ],
)
def test_damage_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("text", [UNIFIED, WENNER, SYSCAL])
def test_any_damage_gives_a_survey_or_a_message(read, text):
    rng = np.random.default_rng(0)
    for at in range(len(text)):
        for damaged in (text[:at], text[:at] + rng.choice(list("0-9, \n#e")) + text[at + 1 :]):
            try:
                data = read(damaged)
            except InputError as error:
                assert "survey" in str(error)
            else:
                assert np.isfinite(data.resistances()).all()


@pytest.mark.parametrize("middle", [0, 1])
@pytest.mark.parametrize(
    ("array", "n", "expected", "factor"),
    [
        (1, "", [0, 6, 2, 4], 2),
        (2, "", [0, np.nan, 2, np.nan], 2),
        (3, "3", [2, 0, 8, 10], 3 * 4 * 5),
        (4, "", [2, 0, 4, 6], 6),
        (5, "", [0, 4, 2, 6], 3),
        (6, "3", [0, np.nan, 6, 8], 2 * 3 * 4),
        (6, "-3", [8, np.nan, 2, 0], 2 * 3 * 4),
        (7, "3", [0, 14, 6, 8], 3 * 4),
    ],
)
def test_standard_arrays_have_the_textbooks_factors(read, array, n, expected, factor, middle):
    x = 10 + middle * np.nanmax(expected) / 2
    data = read(f"7\n2.0\n{array}\n1\n{middle}\n0\n{x},2,{n and n + ','}50\n0,0,0,0\n")
    assert_allclose(places(data), [np.add(expected, 10)])
    assert_allclose(data.resistances(), 50 / (factor * np.pi * 2))


def test_arrays_beside_the_line(read):
    equatorial = read("t\n1\n8\n3\n1\n0\n0\n0 4 50\n")
    assert_allclose(equatorial.factors, np.pi / (1 / 4 - 1 / 5))
    offset = read("t\n1\n10\n12\n1\n0\n0\n0 4 1.25 50\n")
    assert_allclose(offset.factors, 2 * np.pi / (1 / 13 - 1 / 15))


def test_rounded_factors_make_no_new_electrodes(read):
    data = read("t\n1\n3\n2\n0\n0\n0 3 1.333 50\n0 1 6 50\n")
    assert_allclose(data.electrodes[:, 0], [0, 1, 3, 7, 8, 10], atol=2e-3)


def test_the_middle_of_a_pole_dipole_array_is_found(read):
    rows = [f"{a + s * n / 2} {s} {n} 50" for a in range(4) for s in (1, 2) for n in (1, 2)]
    data = read("t\n1\n6\n16\n1\n0\n" + "\n".join(rows))
    assert_array_equal(places(data)[:, 0], np.repeat(range(4), 4))


@pytest.mark.parametrize("kind", ["Exact", "Approximate"])
def test_remote_electrodes_at_a_stated_distance(read, kind):
    true = 1 / (1 - 1 / 2 - 1 / 11 + 1 / 12)
    value = 100 if kind == "Exact" else 100 * 2 / true
    remote = f"Remote electrodes included\nC2 remote electrode\n-10,0,0\n{kind} geometric factor"
    data = read(f"t\n1\n6\n{remote}\n1\n0\n0\n0 1 1 {value}\n")
    assert_allclose(data.resistances(), 100 / (4 * np.pi))


@pytest.mark.parametrize("tail", ["-2 0.1 7 0.5", "-2 7 0.1 0.5"])
def test_a_general_array_with_poles_errors_and_chargeabilities(read, tail):
    data = read(
        GENERAL + "1\n3\n1\n1\nChargeability\nmV/V\n0.1,1.0\nError estimate for data present\n"
        f"Type of error estimate (0=same unit as data)\n0\n4 0 5 1 6 2 7 3 8 {tail}\n"
        f"3 3 8 1 6 0 5 {tail}\n2 0 5 2 7 {tail}\n0\n0\n"
    )
    assert data.quadrupoles.tolist() == [[0, 1, 2, 3], [3, REMOTE, 1, 0], [0, REMOTE, 2, REMOTE]]
    assert_allclose(data.electrodes[:, 2], [5, 6, 7, 8])
    assert_allclose(np.c_[data.resistances(), data.errors, data.ip], [[-2, 0.05, 7]] * 3)


@pytest.mark.parametrize(
    "text",
    [
        WENNER + "2\n2\n0 100\n20 112\n1\n0\n0\n",
        WENNER + "1\n3\n-4 100\n0 100\n16 112\n2\n0\n0\n",
        GENERAL + "0\n1\n2\n0\n4 0 100 15 109 5 103 10 106 10.5\n0\n",
        GENERAL + "0\n1\n1\n0\n4 0 100 12 109 4 103 8 106 10.5\n0\n",
        GENERAL + "0\n1\n2\n0\n4 0 0 15 0 5 0 10 0 10.5\nTopography in separate list\n"
        "2\n2\n0,100\n20,112\n1\n",
    ],
)
def test_one_slope_stated_in_five_ways(read, text):
    data = read(text)
    assert_allclose(data.electrodes[:4], [[4 * i, 0, 100 + 3 * i] for i in range(4)])
    assert_allclose(data.factors, 10 * np.pi)


@pytest.mark.parametrize(
    "text",
    [
        SYSCAL,
        SYSCAL.replace("\t", " "),
        SYSCAL.replace("\t", ","),
        SYSCAL.replace("\t", ";").replace(".0", ",0"),
        SYSCAL.replace("-200", "200"),
        SYSCAL.replace("Spa.1", "xA (m)").replace("Vp  ", "VMN (mV)"),
    ],
)
def test_syscal_exports(read, text):
    data = read(text, scale=0.5)
    assert_allclose(places(data), [[0, 0.5, 1, 1.5], [0, np.nan, 0.5, 1]])
    assert_allclose(data.resistances(), [-2, 3])


def test_a_scale_keeps_the_resistances(read):
    assert_allclose(read(WENNER, scale=0.25).resistances(), read(WENNER).resistances())


@pytest.mark.parametrize("seed", range(12))
def test_what_is_written_is_read_back(read, tmp_path, seed):
    rng = np.random.default_rng(seed)
    quantity = ["resistance", "voltage", "apparent resistivity", None][seed % 4]
    data = replace(
        read(UNIFIED).take(np.zeros(9, int)),
        electrodes=rng.normal(size=(7, 3)) * [1, seed % 3, 1],
        topography=rng.normal(size=(seed // 6 * 2, 3)),
        quadrupoles=np.array([rng.permutation(8)[:4] - 1 for _ in range(9)]),
        quantity=quantity,
        values=rng.normal(size=9) if quantity else None,
        **{name: rng.lognormal(size=9) for name in ("currents", "factors", "errors", "ip")},
    )
    write_unified(tmp_path / "out", data)
    again = read_survey(tmp_path / "out", measured=bool(quantity))
    names = "electrodes topography quadrupoles quantity values currents factors errors ip"
    for name in names.split():
        assert_array_equal(getattr(again, name), getattr(data, name))


@pytest.mark.parametrize(
    ("name", "electrodes", "readings"),
    [
        ("bedrock.dat", 64, 1223),
        ("MuldaA-2008-05-09.data", 50, 784),
        ("alert_00.dat", 144, 1256),
        ("hollow_limetree.ohm", 24, 264),
        ("rcp.ohm", 515, 16476),  # It lists one position twice.
        ("res2dinv_wenner.dat", 30, 135),
        ("res2dinv_general.dat", 28, 421),
        ("syscal_normal.txt", 48, 990),
    ],
)
def test_measured_surveys(test_data, name, electrodes, readings):
    data = read_survey(test_data / "ert" / name)
    assert (len(data.electrodes), len(data), data.dropped) == (electrodes, readings, ())


def test_our_factors_give_the_instruments_apparent_resistivities(test_data):
    path = test_data / "ert" / "syscal_normal.txt"
    data = read_survey(path)
    ours = geometric_factors(data.electrodes, data.quadrupoles) * data.resistances()
    theirs, millivolts = np.loadtxt(path, skiprows=1, usecols=(4, 8), unpack=True)
    rounding = 0.005 / abs(theirs) + 0.0005 / abs(millivolts) + 0.0005e-3 / data.currents
    assert (abs(ours / theirs - 1) < 2 * rounding).all()
