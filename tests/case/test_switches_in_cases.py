"""Case files whose formulas test an unknown."""

import pytest

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case

CASE = """\
[mesh]
shape = "interval"
cells = 8
[unknown]
name = "R"
kind = "constant"
initial = 0.4
[pde]
a = "where(x < R, 1 + R - x, 1)"
{line}
boundary = [{{ on = "all", dirichlet = 0 }}]
[data]
formula = "x"
points = [0.3, 0.5]
"""


def built(folder, line):
    (folder / "case.toml").write_text(CASE.format(line=line))
    return assemble(read_case(folder / "case.toml"))


@pytest.mark.parametrize("line", ['f = "where(u > R and x < 0.9, 1, 0)"', 'f = "2*(u < R)"'])
def test_a_jump_is_refused_with_its_line(tmp_path, line):
    with pytest.raises(fs.InputError, match=r"case.toml, line 10: .* unknown R\. .*tanh"):
        built(tmp_path, line)


def test_a_continuous_law_is_accepted(tmp_path):
    assert fs.taylor_test(built(tmp_path, 'f = "(x < R)*(R - x)"').problem).passed
