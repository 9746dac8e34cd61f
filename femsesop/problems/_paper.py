"""The numerical example of A. Wald's paper on SESOP in Banach spaces."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import dolfinx
import numpy as np
import ufl
from scipy.interpolate import RegularGridInterpolator

import femsesop as fs
from femsesop.core.geometry._spaces import Array
from femsesop.problems._diffusion import diffusion_model

_INNER_GRID_POINTS = 50


def paper_problem(
    mesh: fs.Domain | int | None = None,
    *,
    noise: float = 0.0,
    noise_on: Literal["grid", "mesh"] = "grid",
    seed: int = 0,
    data: Literal["analytic", "discrete"] = "analytic",
    data_norm: float = 5.0,
    norm: float = 1.5,
    coarse: Sequence[fs.Domain | int] = (),
    petsc_options: Mapping[str, Any] | None = None,
    **prior: Any,
) -> tuple[fs.Problem, dolfinx.fem.Function]:
    """Find c in ``-Δu + c u = f`` on the unit square, from u everywhere.

    Args:
        mesh: A mesh of the unit square, or the number of cells along a side. The default is
            unstructured, with the paper's mesh size of 1/41.
        noise: δ. The paper has 0 and 5e-4.
        noise_on: Where the uniform noise has the norm δ. "grid" is the paper's way: on a grid of
            50 × 50 inner points, from which it is interpolated, and so shrinks.
        seed: Selects the noise.
        data: "analytic" is the exact state, which no mesh fits better than its discretisation
            error. "discrete" is this mesh's state for the true c.
        data_norm: s.
        norm: r.
        coarse: Coarser meshes for cheap derivatives, the finest first.
        petsc_options: As for ``Model``.
        **prior: Further arguments of ``Unknown``. The gauge is r unless it is given, since that
            reproduces the paper's tables.

    Returns:
        The problem, and the true c.

    Example:
        >>> problem, truth = paper_problem(41, noise=5e-4)
        >>> fs.solve(problem, fs.Sesop(directions=2), truth=truth)
    """
    if noise_on not in ("grid", "mesh"):
        raise fs.InputError(f'noise_on must be "grid" or "mesh", not {noise_on!r}')
    if data not in ("analytic", "discrete"):
        raise fs.InputError(f'data must be "analytic" or "discrete", not {data!r}')
    prior = {"norm": norm, "gauge": norm} | prior

    below = None
    for each in reversed(coarse):
        model = _model(each, prior, petsc_options)
        blank = fs.Measurement(fs.Field(model.state), 0.0, noise)
        below = fs.Problem(model, blank, norm=data_norm, coarse=below)

    model = _model(mesh, prior, petsc_options)
    space, c = model.state.function_space, model.unknowns[0].function
    observation = fs.Field(model.state)
    truth = _interpolant(space, _truth, "c")
    if data == "analytic":
        values = _interpolant(space, _state, "u")
    else:
        c.interpolate(truth)
        values = fs.predict(model, observation)
        c.interpolate(_initial)
    if noise and noise_on == "grid":
        values.x.array[:] += noise * _interpolant(space, _grid_noise(data_norm, seed)).x.array
    noise_seed = seed if noise and noise_on == "mesh" else None
    measurement = fs.Measurement(observation, values, noise, noise_seed=noise_seed)
    return fs.Problem(model, measurement, norm=data_norm, coarse=below), truth


def _model(
    mesh: fs.Domain | int | None, prior: Mapping[str, Any], options: Mapping[str, Any] | None
) -> fs.Model:
    if mesh is None:
        mesh = fs.read_mesh(Path(__file__).with_name("square.msh"))
    domain = mesh if isinstance(mesh, fs.Domain) else fs.builtin_mesh("square", mesh)
    space = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, c = dolfinx.fem.Function(space, name="u"), _interpolant(space, _initial, "c")
    x = ufl.SpatialCoordinate(domain.mesh)
    f = -32 * (x[0] * (1 - x[0]) + x[1] * (1 - x[1])) + _truth(x, ufl.sin) * _state(x)
    unknown = fs.Unknown(c, **prior)
    return diffusion_model(
        domain, u, unknown, c=c, f=f, dirichlet={"all": 1}, petsc_options=options
    )


def _state(x: Any) -> Any:
    return 16 * _bubble(x) + 1


def _truth(x: Any, sin: Callable[[Any], Any] = np.sin) -> Any:
    return 1.5 * sin(2 * np.pi * x[0]) * sin(3 * np.pi * x[1]) + _bowl(x)


def _initial(x: Any) -> Any:
    return _bowl(x) + 8 * _bubble(x)


def _bubble(x: Any) -> Any:
    return x[0] * (x[0] - 1) * x[1] * (1 - x[1])


def _bowl(x: Any) -> Any:
    return 3 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) + 2


def _grid_noise(exponent: float, seed: int) -> Callable[[Array], Array]:
    """Uniform noise of norm 1 on the grid, zero on the boundary and bilinear in between."""
    n = _INNER_GRID_POINTS
    values = np.pad(np.random.default_rng(seed).uniform(-1, 1, (n, n)), 1)
    values /= (np.sum(np.abs(values) ** exponent) / (n + 1) ** 2) ** (1 / exponent)
    between = RegularGridInterpolator([np.linspace(0, 1, n + 2)] * 2, values)
    return lambda x: between(np.clip(x[:2].T, 0, 1))


def _interpolant(
    space: dolfinx.fem.FunctionSpace, field: Callable[[Array], Array], name: str | None = None
) -> dolfinx.fem.Function:
    function = dolfinx.fem.Function(space, name=name)
    function.interpolate(field)
    return function
