"""Cases with [[equation]], against closed forms and SciPy's fits to them."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import erfc, erfcx

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._mesh import build_domain
from femsesop.case.translation._simulate import simulate


def built(folder, text):
    (folder / "case.toml").write_text(text)
    return assemble(read_case(folder / "case.toml"))


def write_table(path, **columns):
    table = np.column_stack(np.broadcast_arrays(*columns.values()))
    np.savetxt(path, table, delimiter=",", header=",".join(columns), comments="")


def constants(**initial):
    keys = '[[unknown]]\nname = "{}"\nkind = "constant"\ninitial = {}\n'
    return "".join(keys.format(*each) for each in initial.items())


def assert_like_scipy(result, names, closed_form, readings, sigma, start):
    best, covariance = curve_fit(closed_form, None, readings, start, sigma, absolute_sigma=True)
    assert result.converged, result.message
    for name, value, std in zip(names, best, np.sqrt(np.diag(covariance)), strict=True):
        assert abs(result.estimates[name].value - value) < 0.5 * std
        assert result.estimates[name].std == pytest.approx(std, rel=0.25)


def assert_exact_derivatives(problem):
    assert fs.taylor_test(problem).passed
    assert fs.adjoint_test(problem) < 1e-9


COLUMN = """
[mesh]
shape = "rectangle"
upper = [0.1, 1]
cells = [1, 24]

[define]
mu = "E/(2*(1 + 0.3))"
stress = "2*mu*sym(grad(d)) + 2*mu*0.3/(1 - 2*0.3)*div(d)*I"

[[equation]]
state = "d"
vector = true
degree = 2
flux = "stress - p*I"
boundary = [
  { on = ["left", "right"], dirichlet = [0, "free"] },
  { on = "bottom", dirichlet = 0 },
  { on = "top", neumann = "-1e5*n" },
]

[[equation]]
state = "p"
flux = "k*grad(p)"
source = "-div(dt(d))"
boundary = [{ on = "top", dirichlet = 0 }]

[time]

[[data]]
file = "settlement.csv"
quantity = "d"
column = ["dx", "dy"]
noise = 5e-5

[[data]]
file = "pressure.csv"
quantity = "p"
noise = 1e3
"""


def test_a_consolidating_column(tmp_path):
    t, roots = np.linspace(2e3, 6e4, 30), np.pi * (np.arange(200)[:, None] + 0.5)

    def terzaghi(_, young, mobility):
        modulus = 1e7 * young * 0.7 / (1.3 * 0.4)
        modes = 2 / roots * np.exp(-(roots**2) * 1e-12 * mobility * modulus * t)
        settlement = -1e5 / modulus * (1 - (modes / roots).sum(axis=0))
        return np.r_[0 * t, settlement, 1e5 * (modes * np.sin(roots)).sum(axis=0)]

    sigma = np.repeat([5e-5, 5e-5, 1e3], t.size)
    readings = terzaghi(None, 1, 2) + sigma * np.random.default_rng(0).standard_normal(sigma.size)
    dx, dy, p = readings.reshape(3, -1)
    write_table(tmp_path / "settlement.csv", t=t, x=0.05, y=1, dx=dx, dy=dy)
    write_table(tmp_path / "pressure.csv", t=t, x=0.05, y=0, p=p)
    problem = built(tmp_path, COLUMN + constants(E=2e7, k=5e-13)).problem

    def in_si(_, young, mobility):
        return terzaghi(None, young / 1e7, mobility / 1e-12)

    assert_like_scipy(
        fs.solve(problem, mesh_error=False), "Ek", in_si, readings, sigma, [1e7, 2e-12]
    )
    assert_exact_derivatives(problem)


TRACER = """
[mesh]
shape = "interval"
upper = 1.2
cells = 240

[[equation]]
kind = "transport"
state = "c"
degree = 2
velocity = ["v"]
dispersivity = "alpha"
boundary = [{ on = "left", dirichlet = 1 }]

[time]

[data]
file = "curve.csv"
noise = 0.01
"""


def test_a_breakthrough_curve_at_peclet_number_1000(tmp_path):
    t = np.linspace(0.8e5, 1.2e5, 41)

    def ogata_banks(_, v, alpha):
        front, image = ((1 + sign * v * t) / np.sqrt(4 * alpha * v * t) for sign in (-1, 1))
        return (erfc(front) + np.exp(-(front**2)) * erfcx(image)) / 2

    readings = ogata_banks(None, 1e-5, 1e-3) + 0.01 * np.random.default_rng(0).standard_normal(41)
    write_table(tmp_path / "curve.csv", t=t, x=1, c=readings)
    result = fs.solve(
        built(tmp_path, TRACER + constants(v=0.9e-5, alpha=3e-3)).problem, mesh_error=False
    )
    sigma = np.full(41, 0.01)
    assert_like_scipy(result, ["v", "alpha"], ogata_banks, readings, sigma, [1e-5, 1e-3])


ADVECTION = {
    "pde": '[define]\nwind = [1]\n[pde]\na = 1e-3\nb = "wind"',
    "transport": '[[equation]]\nkind = "transport"\nstate = "u"\nvelocity = [1]\n'
    'diffusion = 1e-3\nsource = "f"',
}


@pytest.mark.parametrize("cells", [10, 21, 40])
@pytest.mark.parametrize("section", ADVECTION)
def test_an_unresolved_outflow_layer_does_not_spoil_the_fit(tmp_path, section, cells):
    x = np.linspace(0.1, 0.9, 9)
    u = 2 * x + 0.01 * np.random.default_rng(0).standard_normal(9)
    write_table(tmp_path / "u.csv", x=x, u=u)
    text = f'[mesh]\nshape = "interval"\ncells = {cells}\n[data]\nfile = "u.csv"\n'
    text += ADVECTION[section] + '\nboundary = [{ on = "all", dirichlet = 0 }]\n' + constants(f=1)
    estimate = fs.solve(built(tmp_path, text).problem, mesh_error=False).estimates["f"]
    assert abs(estimate.value - x @ u / (x @ x)) < 0.1 * estimate.std


BY_HAND = {
    "source": 'flux = "D*grad(u)"\nsource = "f - grad(u)[0]"',
    "flux": 'flux = "D*grad(u) + u*grad(h)"\nsource = "f"',
    "none": 'flux = "D*(1 + u^2)*grad(u)"\nsource = "f/100"',
}


@pytest.mark.parametrize(
    ("terms", "diffusion", "peclet"),
    [("source", 1e-3, 25), ("source", 0.1, None), ("flux", 5e-3, 5), ("none", 1e-3, None)],
)
def test_advection_by_hand_is_named_where_it_oscillates(tmp_path, terms, diffusion, peclet):
    text = f"""
        mesh = {{ shape = "interval", cells = 20 }}
        define = {{ D = {diffusion} }}
        data = {{ quantity = "u", points = [0.2, 0.5, 0.7], noise = 0.01, refine = 0 }}
        [[equation]]
        state = "h"
        flux = "grad(h)"
        boundary = [{{ on = "all", dirichlet = "-x" }}]
        [[equation]]
        state = "u"
        {BY_HAND[terms]}
        boundary = [{{ on = "all", dirichlet = 0 }}]
    """ + constants(f="1\ntruth = 2")
    with warnings.catch_warnings(action="ignore"):
        result = fs.solve(built(tmp_path, text).problem, mesh_error=False, starts=1)
    told = re.findall(r"of u .* Péclet number of about (\d+).*transport", " ".join(result.warnings))
    assert told == ([str(peclet)] if peclet else [])


@pytest.mark.parametrize(("decay", "inlet"), [(0.5, 1), (0, 0)])
def test_transport_by_a_flow_that_is_still_at_the_first_guess(tmp_path, decay, inlet):
    text = f"""
        mesh = {{ shape = "interval", lower = 1, upper = 3, cells = 60 }}
        data = {{ quantity = "c", points = [1.5, 2], noise = 0, refine = 0 }}
        [[equation]]
        kind = "transport"
        state = "c"
        axisymmetric = true
        velocity = "-grad(h)"
        dispersivity = 1e-4
        source = "{1 - inlet} - k*c"
        boundary = [{{ on = "left", dirichlet = {inlet} }}]
        [[equation]]
        state = "h"
        flux = "grad(h)"
        boundary = [{{ on = "left", neumann = 1 }}, {{ on = "right", dirichlet = 0 }}]
    """ + constants(k=f"1\ntruth = {decay}")
    age = (np.array([1.5, 2]) ** 2 - 1) / 2
    expected = np.exp(-decay * age) if inlet else age
    assert built(tmp_path, text).problem.data[0] == pytest.approx(expected, rel=5e-3)


PIPE = """
[mesh]
shape = "rectangle"
upper = [1, 0.5]
cells = [3, 2]

[define]
rise = "T - 20"
hoop = "stress[2, 2]"

[[equation]]
kind = "elasticity"
state = "d"
degree = 2
axisymmetric = true
young = "E"
poisson = 0.25
thermal_strain = "1e-5*rise"
boundary = [
  { on = ["bottom", "top"], dirichlet = ["free", 0] },
  { on = "right", neumann = "-1e7*n" },
]

[[equation]]
state = "T"
flux = "grad(T)"
boundary = [{ on = "right", robin = { coefficient = 5, ambient = 70 } }]

[[experiment]]

[[experiment]]
boundary = [
  { state = "d", on = "right", neumann = [3e7, 0] },
  { state = "T", on = "right", robin = { coefficient = 5, ambient = 20 } },
]

[[data]]
quantity = "d"
points = [[0, 0.2], [0.7, 0.3]]
refine = 0
noise = 0

[[data]]
quantity = "hoop"
points = [[0, 0.2], [0.7, 0.3]]
refine = 0
noise = 0
reading = [{ flux = "top", state = "d", component = 1 }]

[unknown]
name = "E"
kind = "constant"
initial = 1e11
truth = 2e11
"""


def test_a_heated_cylinder_in_two_experiments(tmp_path):
    problem = built(tmp_path, PIPE).problem
    data = iter(problem.data)
    for radial, expansion in [(-1e7, 5e-4), (3e7, 0)]:
        axial = 2 * 0.25 * radial - 2e11 * expansion
        strain = (0.75 * radial - 0.25 * axial) / 2e11 + expansion
        np.testing.assert_allclose(next(data), [[0, 0], [0.7 * strain, 0]], atol=1e-12)
        np.testing.assert_allclose(next(data), radial, rtol=1e-7)
        np.testing.assert_allclose(next(data), np.pi * axial, rtol=1e-7)
    assert_exact_derivatives(problem)


BAR = """
[mesh]
shape = "square"
cells = 3

[define]
soft = [{ value = 1 }, { where = "x > 0.5", value = "ratio" }]
pull = [1, 0]

[[equation]]
kind = "elasticity"
state = "d"
young = "soft"
poisson = 0.3
plane = "stress"
source = [[0, "-0.1"], { at = [1, 1], rate = "pull/10" }]
boundary = [
  { on = "left", dirichlet = [0, 0] },
  { on = "right", neumann = "pull" },
]

[unknown]
name = "ratio"
kind = "constant"
initial = 1
truth = 0.5

[data]
noise = 1e-4
refine = 0
"""


def test_simulated_vectors_are_read_back(tmp_path):
    (tmp_path / "case.toml").write_text(BAR)
    names, _ = simulate(read_case(tmp_path / "case.toml"), tmp_path / "d.csv")
    assert names == ["dx", "dy"]
    rows = (tmp_path / "d.csv").read_text().splitlines()
    rows[-1] = rows[-1].rpartition(",")[0] + ","  # One component is missing.
    (tmp_path / "d.csv").write_text("\n".join(rows))
    case = built(tmp_path, BAR + 'file = "d.csv"\ncolumn = ["dx", "dy"]')
    assert any("1 of 32 readings" in note for note in case.notes)
    assert fs.solve(case.problem, mesh_error=False).estimates["ratio"].value == pytest.approx(
        0.5, rel=1e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ('"stress - p*I"', '"stress - p"', 15, "a sum cannot take a 2×2 matrix and a scalar"),
        ('"k*grad(p)"', '"k*p"', 24, "must be a vector of 2, but is a scalar"),
        ("div(d)*I", "div(d)", 9, "[define] stress"),
        ('"k*grad(p)"', '"k*grad(q)"', 24, "for a state, an [[equation]]"),
        ('"k*grad(p)"', '"k*grad(u)"', 24, "the state u has no equation"),
        ('flux = "k*grad(p)"\nsource = "-div(dt(d))"', "", 22, "the state p has no equation"),
        ('[0, "free"]', '[0, "free", 0]', 17, "has 3 components, but d is a vector of 2"),
        ('"-1e5*n"', "-1e5", 19, "must be a vector of 2, but is a scalar"),
        ('"-1e5*n"', '"-1e5*n*n"', 19, "Write dot(a, b)"),
        ('"-1e5*n"', '"stress[2, 0]*n"', 19, "no entry [2, 0]"),
        ('"-div(dt(d))"', '"-n*div(dt(d))"', 22, "outward normal"),
        ('"-div(dt(d))"', '"div(grad(p))"', 25, "a gradient, which jumps"),
        ('"-div(dt(d))"', '"dt(p > 0)"', 25, "a condition"),
        ("[time]", "", 25, "needs a section [time]"),
        ('mu = "E/', 'mu = "stress/', 8, "those above it"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, line, message):
    write_table(tmp_path / "settlement.csv", t=[1, 2], x=0.05, y=1, dx=[1, 2], dy=[1, 2])
    write_table(tmp_path / "pressure.csv", t=[1, 2], x=0.05, y=0, p=[1, 2])
    with pytest.raises(fs.InputError) as caught:
        built(tmp_path, COLUMN.replace(old, new) + constants(E=2e7, k=5e-13))
    assert f"case.toml: line {line}:" in str(caught.value)
    assert message in str(caught.value)


def test_names_of_the_case_hide_the_operators(tmp_path):
    text = """
        mesh = { shape = "interval", cells = 4 }
        define = { I = 3, norm = "I/2" }
        pde = { a = "norm", f = "n*I", boundary = [{ on = "all", dirichlet = 0 }] }
        unknown = { name = "n", kind = "constant", initial = 1, truth = "2*I" }
        data = { points = [0.5], noise = 0, refine = 0 }
    """
    assert built(tmp_path, text).problem.data[0] == pytest.approx(6 * 3 / 1.5 / 8)


@pytest.mark.parametrize(
    "text",
    [
        "dot(A, v) + A*v/2",
        "inner(dev(A), sym(A)) + tr(A*A) - det(A) + norm(v)",
        "transpose(inv(A))*outer(v, [y, 1])",
        "where(x < y, A[1], 0)[0]*A[0, 1]*I",
    ],
)
def test_tensor_algebra_agrees_with_numpy(tmp_path, text):
    case = BAR.replace("[define]", '[define]\nv = ["x", 2]\nA = [[1, "y"], ["x", 3]]')
    (tmp_path / "case.toml").write_text(case.replace("[[equation]]", f'q = "{text}"\n[[equation]]'))
    case = read_case(tmp_path / "case.toml")
    value = CaseModel(case, build_domain(case.mesh), None).scope.symbolic(case.define["q"])
    x, y = 0.25, 0.5
    v, A, unit = np.array([x, 2]), np.array([[1, y], [x, 3]]), np.eye(2)
    expected = {
        "dot": 1.5 * A @ v,
        "inn": np.sum((A - 2 * unit) * (A + A.T) / 2)
        + np.trace(A @ A)
        - np.linalg.det(A)
        + np.hypot(*v),
        "tra": np.linalg.inv(A).T @ np.outer(v, [y, 1]),
        "whe": x * y * unit,
    }[text[:3]]
    for index in np.ndindex(np.shape(expected)):
        assert value((x, y), None, index) == pytest.approx(expected[index])


MANUAL = (Path(__file__).parents[2] / "docs" / "equations.md").read_text()


@pytest.mark.parametrize("text", re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL), ids=len)
def test_the_manuals_cases_find_their_truth(tmp_path, text):
    case = built(tmp_path, text)
    result = fs.solve(case.problem, mesh_error=False)
    assert result.converged, result.message
    for estimate, truth in zip(result.estimates.values(), case.truth, strict=True):
        assert abs(estimate.value - truth.value) < 3 * estimate.std < 0.1 * truth.value
