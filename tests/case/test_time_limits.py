"""A slip that would cost a vast number of steps is refused, by its key or its row."""

import pytest

from femsesop.cli._main import main

CASE = """
mesh = {{ shape = "interval", cells = 2 }}
pde = {{ a = "k", f = "sin(2*pi*t/24)" }}
time = {{ initial = 0, unit = "h", steps = {steps} }}
unknown = {{ name = "k", initial = 1, {kind} }}
data = {{ sensor = [{{ at = 0.5, file = "heads.csv" }}] }}
"""
CONSTANT = 'kind = "constant"'


@pytest.mark.parametrize(
    ("steps", "kind", "years", "named"),
    [
        ("1e9", CONSTANT, {}, ["steps", "1000000"]),
        (10, 'kind = "history", steps = 1e9', {}, ["steps", "1000000"]),
        (100, CONSTANT, {9: 2034}, ["line 11: '2034-03-01 09:00' lies far", "mistyped"]),
        (100, CONSTANT, {0: 2014}, ["line 2: '2014-03-01 00:00' lies far", "mistyped"]),
    ],
)
def test_the_slip_is_named(tmp_path, capsys, steps, kind, years, named):
    rows = [f"{years.get(hour, 2024)}-03-01 {hour:02}:00,{hour}" for hour in range(10)]
    (tmp_path / "heads.csv").write_text("\n".join(["time,u", *rows]))
    (case := tmp_path / "case.toml").write_text(CASE.format(steps=steps, kind=kind))
    assert main(["solve", str(case), "--out", str(tmp_path / "out"), "--no-plots"]) == 2
    message = "".join(capsys.readouterr())
    assert all(each in message for each in named), message


def test_an_absurd_count_of_times_is_refused(tmp_path, capsys):
    data = 'formula = "x", points = [0.5], times = { first = 1, last = 2, count = 1e12 }'
    text = CASE.format(steps=10, kind=CONSTANT).split("data =")[0] + f"data = {{ {data} }}"
    (case := tmp_path / "case.toml").write_text(text)
    assert main(["solve", str(case), "--out", str(tmp_path / "out"), "--no-plots"]) == 2
    assert "Lower count" in capsys.readouterr().err
