"""A faulty case is refused with a message that names the cause."""

import numpy as np
import pytest
from case.cases import boundary, write_case

from femsesop import InputError
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.io.fields._field_files import write_fields
from femsesop.io.fields._fields import Fields

UNKNOWN = '[unknown]\nname = "{}"\ninitial = {}\ntruth = 1'
SECOND = '[[unknown]]\nname = "c"\ninitial = 1\n[[unknown]]\nname = "{}"\ninitial = 1\n{}'
NUMBER = '[unknown]\nname = "{}"\nkind = "constant"\ninitial = {}\ntruth = 1\n'
ZONES = '[unknown]\nname = "c"\nkind = "zones"\ntruth = 1\ninitial = {}\nzones = {}'
HALF = '+regions = { near = "x < 0.5" }'

FAULTS = [
    ({"unknown": NUMBER.format("e", 1)}, "'e' already has a meaning"),
    ({"unknown": NUMBER.format("t", 1)}, "'t' already has a meaning"),
    ({"unknown": NUMBER.format("k 1", 1)}, "'k 1' cannot stand in a formula"),
    ({"unknown": NUMBER.format("c", '"x"')}, "initial of c must be a number"),
    ({"unknown": NUMBER.format("c", [1, 2])}, "the reaction rate is no vector"),
    ({"unknown": NUMBER.format("c", 1) + "bounds = [[0, 1], 2]"}, "bounds of c: give one number"),
    ({"unknown": NUMBER.format("c", 1) + 'penalty = "tv"'}, "penalty does not apply to c"),
    ({"unknown": NUMBER.format("k", [1, 2]), "pde": '+c = "2*k"'}, "Write k[0] or k[1]"),
    ({"unknown": NUMBER.format("k", [1, 2]), "pde": '+c = "k[0]"'}, 'no formula uses "k[1]"'),
    ({"unknown": NUMBER.format("k", 0), "pde": '+a = "k"'}, "initial: it must be positive"),
    ({"unknown": NUMBER.format("k", 1), "pde": '+a = "k - u"'}, "[pde] guess can set: it must be"),
    ({"unknown": NUMBER.format("rho", 1), "pde": '+a = "rho/beta"'}, "unknown name at 'beta'"),
    (
        {"unknown": NUMBER.format("b", [1, 2]), "data": "+formula = 1\npoints = [[0.5, 0.5]]"},
        "2 constants are sought (b), but from only 1 reading",
    ),
    ({"unknown": ZONES.format(1, '"sand"')}, 'zones: the mesh has no cell tag "sand"'),
    ({"unknown": ZONES.format([1], '"near"'), "mesh": HALF}, "outside the zones need a value"),
    ({"unknown": "+zones = [1]"}, 'only to kind = "zones"'),
    ({"unknown": '+kind = "zones"'}, "zones is missing"),
    ({"unknown": '+penalty = "h1"\nlength = [1, 2]'}, "takes one length"),
    ({"pde": "+a = [1, 2, 3]"}, "give 2 values for the diagonal"),
    ({"pde": "+a = [[1, 2], [2, 1]]"}, "positive in every direction"),
    ({"pde": "+a = [{ value = [[2, 1], [0, 2]] }]"}, "must be symmetric"),
    ({"pde": "+guess = 1"}, "no formula of the equation uses u"),
    ({"pde": "+axisymmetric = true", "mesh": "+lower = [-1, 0]"}, "cannot be negative"),
    ({"pde": "+source = [{ at = [2, 0], rate = 1 }]"}, "source at (2, 0) lies outside"),
    ({"pde": "+source = [{ at = [0, 0, 1], rate = 1 }]"}, "the mesh is 2D"),
    ({"pde": '+source = [{ at = [0, 0], rate = "c" }]'}, "uses c, but can hold only"),
    ({"boundary": boundary("all", 'dirichlet = "u"')}, "cannot use u"),
    ({"data": "[data]\nreading = [{ flux = 1 }, { flux = 2, sigma = 1 }]"}, "another reading has"),
    ({"data": "+reading = [{ value = 1 }]"}, "give one of mean, integral or flux"),
    ({"data": '+reading = [{ mean = "u" }, { flux = "top" }]'}, "reading 1 needs sigma"),
    ({"mesh": "+refin = 1"}, "[mesh] refin: unknown key. Did you mean 'refine'?"),
    ({"mesh": '[mesh]\nshape = "square"'}, "[mesh]: cells is missing"),
    ({"mesh": "[mesh]\ncells = 3"}, "give one of shape, outline or file"),
    ({"mesh": '[mesh]\nfile = "case.toml"\ncells = 3'}, "cells does not apply to a mesh file"),
    ({"mesh": '[mesh]\nfile = "nowhere.msh"'}, "nowhere.msh"),
    ({"mesh": '+cell_type = "hexahedron"'}, "triangle or quadrilateral"),
    ({"mesh": "+refine = 30"}, "memory"),
    ({"pde": "+c = 1"}, "[pde] c: this is the unknown"),
    ({"pde": "+a = 0"}, "[pde] a: it must be positive"),
    ({"pde": '+a = "x - 0.5"'}, "[pde] a: it must be positive, but is not at ("),
    ({"pde": '+a = "1 + z"'}, "[pde] a: the formula '1 + z' uses z"),
    ({"pde": '+a = "1 + q"'}, "[pde] a: unknown name at 'q'"),
    ({"pde": '+a = [{ where = "x < 0.5", value = 1 }]'}, "[pde] a: no piece gives"),
    ({"pde": '+a = [{ region = "steel", value = 1 }]'}, 'no cell tag "steel"'),
    ({"pde": '+a = [{ regoin = "steel", value = 1 }]'}, "Did you mean 'region'?"),
    ({"pde": '+a = "absent.vtu"'}, "there is no file"),
    ({"pde": '+a = "case.toml"'}, "a field file must end in .vtu"),
    ({"data": "+refine = 30"}, "[data]: simulating from the truth"),
    ({"pde": '+a = "results/absent"'}, "there is no file"),
    ({"data": '+formula = "sqrt(x - 0.5)"'}, "the formula of the data is not finite"),
    ({"data": '+quantity = "x"'}, "quantity must depend on u"),
    ({"pde": "+b = [1]"}, "[pde] b: give 2 components"),
    ({"pde": "+degree = 3"}, "[pde] degree"),
    ({"pde": '[pde]\nf = "log(x - 0.5)"'}, "[pde] f: it is not finite at ("),
    ({"boundary": boundary("lfet", "dirichlet = 1")}, '1: the mesh has no boundary tag "lfet"'),
    ({"boundary": "+neumann = 1"}, "not dirichlet and neumann"),
    ({"boundary": "+" + boundary("top", "neumann = 1")}, "(on top) overlap"),
    ({"boundary": boundary("top", "robin = { value = 1 }")}, "robin.coefficient is missing"),
    ({"boundary": boundary("left", 'dirichlet = "1/x"')}, "dirichlet: it is not finite at (0,"),
    ({"unknown": UNKNOWN.format("robin", 1)}, '"robin" needs a [[pde.boundary]]'),
    ({"unknown": UNKNOWN.format("a", 0)}, "[unknown] initial: it must be positive"),
    ({"unknown": UNKNOWN.format("k", 1)}, '[unknown] name: no formula uses "k"'),
    ({"unknown": '[unknown]\nname = "c"'}, "[unknown] initial is missing"),
    ({"unknown": '[unknown]\nname = "c"\ninitial = 1'}, "[data] needs a file, a formula"),
    ({"unknown": SECOND.format("c", "")}, "only once"),
    ({"unknown": SECOND.format("a", "truth = 1")}, "for every unknown or for none"),
    ({"unknown": "+norm = 1"}, "[unknown] norm: should be greater than 1"),
    ({"unknown": "+length = 1"}, 'length does not apply to the penalty "lp"'),
    ({"unknown": "+bounds = [inf, 0]"}, "[lower, upper]"),
    ({"unknown": "+bounds = [0]"}, "[unknown] bounds"),
    ({"unknown": "+bounds = [0, nan]"}, "[unknown] bounds"),
    ({"data": '[data]\nnoise = "often"'}, "should be a number or 'auto'"),
    ({"data": "[data]\nnoise = -1"}, "[data] noise"),
    ({"data": '+file = "case.toml"\nformula = 1'}, "formula does not apply to data from a file"),
    ({"data": "+formula = 1\nrefine = 1"}, "refine does not apply"),
    ({"data": '+points = [[0.5, 0.5]]\non = "top"'}, "on does not apply to point readings"),
    ({"data": "+points = [[0.5, 0.5], [1]]"}, "needs 2 coordinates"),
    ({"data": "+points = [[0.5, 0.5], [2, 2]]"}, "point 2, at (2, 2), lies outside"),
    ({"data": '+where = "x > 2"'}, "holds nowhere"),
    ({"data": '+quantity = "a*u"'}, "quantity uses a, which is not an unknown"),
    ({"more": "[[experiment]]\nnorm = 3"}, "[[experiment]] 1: norm: unknown key"),
    ({"more": '[[experiment]]\nboundary = [{ on = "top", dirichlet = 1 }]'}, "of its kind"),
    ({"more": '[[experiment]]\nboundary = [{ on = "top", neumann = 1 }]'}, "overlap"),
    ({"more": '[method]\nname = "adaptive"\nctc = 0.1'}, "ctc does not apply"),
    ({"more": '[method]\nname = "landweber"\ndirections = 2'}, "has 1 direction"),
    ({"more": "[method]\nctc = 0.5\ntau = 2"}, "must exceed (1 + ctc)/(1 - ctc) = 3"),
    ({"more": "[method]\nctc = 0.1\nkaczmarz = true"}, 'kaczmarz needs name = "adaptive"'),
    ({"data": "[data]", "more": '[method]\nname = "sesop"'}, '"sesop" needs noise'),
    ({"more": "[petsc]\npc_type = [1]"}, "[petsc] pc_type"),
]


@pytest.mark.parametrize(("changes", "message"), FAULTS, ids=[fault[1] for fault in FAULTS])
def test_fault_is_named(tmp_path, changes, message):
    with pytest.raises(InputError) as caught:
        assemble(read_case(write_case(tmp_path, **changes)))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("name", "message"),
    [("u.vtu", "there is no array 'u'; the file has T, p"), ("u.vti", "must end in .vtu")],
)
def test_a_field_file_that_will_not_do_is_explained(tmp_path, name, message):
    arrays = dict.fromkeys("Tp", np.ones(3))
    write_fields(tmp_path / name, Fields(np.eye(3, 2), np.arange(3)[None], "triangle", arrays))
    with pytest.raises(InputError, match=message):
        assemble(read_case(write_case(tmp_path, data=f'+file = "{name}"')))
