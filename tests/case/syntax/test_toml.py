from typing import Annotated, Literal

import pytest
from pydantic import BaseModel, ConfigDict, Field, model_validator

from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import CasePath, FormulaField, Integer, Number, formula_in, load
from femsesop.core._errors import InputError


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Robin(Section):
    alpha: FormulaField


class Boundary(Section):
    on: int | str | list[int | str]
    dirichlet: FormulaField | None = None
    robin: Robin | None = None

    @model_validator(mode="after")
    def one_condition(self):
        if self.dirichlet and self.robin:
            raise ValueError("give one condition")
        return self


class Pde(Section):
    boundary: list[Boundary] = []


class Unknown(Section):
    initial: FormulaField
    penalty: Literal["lp", "sparse"] = "lp"
    bounds: tuple[Number, Number] | None = None


class Data(Section):
    file: CasePath | None = None
    noise: Annotated[Number, Field(ge=0)] | Literal["auto"] = "auto"
    observe: Annotated[Formula, formula_in("u")] = Formula("u", ["u"])


class Square(Section):
    cells: Annotated[Integer, Field(gt=0)]


class Disk(Section):
    radius: Number
    size: Number


class Case(Section):
    mesh: Square | Disk | None = None
    pde: Pde = Pde()
    unknown: Unknown | None = None
    data: Data = Data()


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return load(tmp_path / "case.toml", Case)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_numbers_in_quotes(read, encoding):
    text = '# Größe\r\n[mesh]\r\ncells\xa0= "41"\r\n[data]\rnoise = "5e-4"\r\nobserve = "u^2"'
    case = read(text, encoding)
    assert (case.mesh.cells, case.data.noise) == (41, 5e-4)
    assert case.data.observe.evaluate(u=3) == 9


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"data\readings.csv"', "data/readings.csv"),
        (r'"data\users\new.csv"', "data/users/new.csv"),
        (r'"data\..\meshes\new.msh"', "meshes/new.msh"),
        (r'"data\\table.csv"', "data/table.csv"),
        (r"'data\table.csv'", "data/table.csv"),
        (r'"caf\u00e9.csv"', "café.csv"),
    ],
)
def test_windows_paths(read, tmp_path, written, meant):
    target = tmp_path.resolve() / meant
    target.parent.mkdir(parents=True, exist_ok=True)
    target.touch()
    case = read(f'[data] # it\'s 5" wide\nfile = {written}\nobserve = "u +\\n 0.5"')
    assert case.data.file == target
    assert case.model_dump()["data"]["file"] == str(target)


@pytest.mark.filterwarnings("error")
def test_a_case_survives_serialisation(read):
    case = read('[unknown]\ninitial = 2\n[[pde.boundary]]\non = 1\ndirichlet = "x^2"')
    dumped = case.model_dump(mode="json")
    assert dumped["unknown"]["initial"] == 2
    assert dumped["pde"]["boundary"][0]["dirichlet"] == "x^2"
    assert Case.model_validate(dumped) == case


TWO = "[[pde.boundary]]\non = 1\n[[pde.boundary]]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[unknown]\nintial = 1", "[unknown] intial: unknown key. Did you mean 'initial'?"),
        ("[Data]", "[Data]: unknown section. Did you mean 'data'?"),
        ("[pde]\nnoise = 1", "[pde] noise: unknown key. It belongs in [data]."),
        ("[[boundary]]", "boundary: unknown section. It belongs in [pde.boundary]."),
        ("[data]\nqq = 1", "Here you can use file, noise or observe."),
        ("[unknown]", "[unknown] initial is missing"),
        ("[mesh]\nradius = 1", "[mesh] size is missing"),
        ("[mesh]\ncells = 0", "[mesh] cells: should be greater than 0, not 0"),
        ("[mesh]\ncells = 2.5", "[mesh] cells: should be a whole number, not 2.5."),
        ("[mesh]\ncells = true", "should be a whole number, not true."),
        ("[[data]]", "data: this section cannot repeat, so write it as [data]"),
        ("[pde.boundary]\non = 1", "write it as [[pde.boundary]]"),
        (TWO + "on = 2\ndirichlet = 'sinn(x)'", "[[pde.boundary]] 2: dirichlet: unknown name"),
        (TWO + "on = 2\nrobin = {alfa = 1}", "[[pde.boundary]] 2: robin.alfa: unknown key"),
        (TWO + "on = 2\ndirichlet = 1\nrobin.alpha = 1", "[[pde.boundary]] 2: give one condition"),
        (TWO + "on = 1.5", "on: should be a whole number, text in quotes or a list in [ ], not"),
        (TWO + "on = [1, 1.5]", "2: on, item 2: should be a whole number or text in quotes"),
        (TWO, "[[pde.boundary]] 2: on is missing"),
        (
            "[data]\nnoise = 'Auto'",
            "should be a number or 'auto', not 'Auto'. Did you mean 'auto'?",
        ),
        ("[data]\nnoise = -1", "[data] noise: should be greater than or equal to 0, not -1"),
        ("[data]\nnoise = nan", "should be a finite number"),
        ("[data]\nnoise = '0,5'", "Decimals are written with a point."),
        ("[data]\nobserve = 'x'", "[data] observe: unknown name at 'x'"),
        ("[data]\nfile = 'Case.toml '", "Did you mean 'case.toml'?"),
        ("[data]\nfile = '.'", "is a folder"),
        ("[unknown]\ninitial = '1/0'", "[unknown] initial: '1/0' is not finite"),
        ("[unknown]\ninitial = true", "should be a number or a formula, not true."),
        ("[unknown]\ninitial = 1\nbounds = [1, 2, 3]", "should be at most 2, not 3"),
        ("[unknown]\ninitial = 1\nbounds = [1]", "[unknown] bounds, item 2 is missing"),
        ("[unknown]\ninitial = sin(x)\n", "line 2: cannot read 'initial = sin(x)'"),
        ("[data]\nnoise = 0,5", "Decimals are written with a point."),
        ("[data]\nnoise = .5", "needs a digit on each side"),
        ("[data]\npoints = [[0.5, 1.]]", "needs a digit on each side"),
        ("[data]\nfile = ./a.csv", "paths go in quotes"),
        ("[data]\nfile = “a.csv”", "Use straight quotes."),
        ("[data]\n[data]", "each [section] once"),
        ("a = [\n1,\n", "line 2"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[-25:],
)
def test_one_message_names_the_file_and_the_key(read, text, message):
    with pytest.raises(InputError) as caught:
        read(text)
    assert message in str(caught.value)
    assert "case.toml" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.toml: cannot read"):
        load(tmp_path / "none.toml", Case)
