"""Made-up results to store and draw."""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from fields_on_ranks import function

from femsesop.io.fields._functions import gather_fields
from femsesop.io.records._record import Record

TITLE = r"Plate <script>alert(1)</script> & $\nonsense$"


def bump(x, width=0.02):
    z = x[2] - 0.6 if x[2].any() else 0
    return 2 + np.exp(-((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2 + z**2) / width)


def blurred(x):
    return 0.4 + 0.8 * bump(x, 0.03)


def made_up(dimension=2, cells=8, element=("P", 1), truth=True, domain=None):
    create = mesh.create_unit_square if dimension == 2 else mesh.create_unit_cube
    domain = domain or create(MPI.COMM_SELF, *[cells] * dimension)
    formulas = {"c": blurred, "c_sensitivity": lambda x: 10 ** (-3 * x[0] ** 2)}
    if truth:
        formulas |= {"c_truth": bump, "c_error": lambda x: blurred(x) - bump(x)}
    functions = {name: function(domain, element, formula) for name, formula in formulas.items()}
    functions["u"] = function(domain, ("P", 1), lambda x: np.sin(3 * x[0]) * x[1])
    steps = np.arange(7)
    known = 1.0 if truth else np.nan
    history = {
        "iteration": steps,
        "residual": 0.3**steps,
        "error": known * 0.4 * 0.7**steps,
        "bregman_distance": known * 0.5**steps,
        "level": (steps < 3).astype(int),
    }
    generator = np.random.default_rng(0)
    positions = np.tile(generator.random((dimension, 30)), 2)
    measured = np.sin(3 * positions[0]) * positions[1]
    readings = {
        "experiment": np.repeat([1, 2], 30),
        "measured": measured,
        "predicted": measured + generator.normal(0, 1e-3, 60),
        **dict(zip("xyz", positions, strict=False)),
    }
    summary = {
        "title": TITLE,
        "status": "converged",
        "message": "The residual is below <b>τδ</b>.",
        "method": "sesop",
        "unknowns": ["c"],
        "states": ["u"],
        "iterations": 6,
        "residual": 0.3**6,
        "target": 1.1e-3,
        "noise": 1e-3,
        "relative_error": 0.047 if truth else None,
        "warnings": ["3 readings are <missing>"],
        "seconds": {"setup": 0.31, "solve": 1.234},
        "versions": {"dolfinx": "0.11.0"},
        "settings": {"pde": {"f": "x<y", "boundary": [{"on": ["left", 2], "dirichlet": 1}]}},
    }
    return Record(summary, history, [gather_fields(functions)], readings)
