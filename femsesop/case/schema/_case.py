"""The sections and keys of a case file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from femsesop import core
from femsesop.case.schema._data import Data, Experiment
from femsesop.case.schema._eit import EitSection
from femsesop.case.schema._mesh import MeshSection
from femsesop.case.schema._pde import Pde
from femsesop.case.schema._roles import Roles
from femsesop.case.schema._time import TimeSection, declared_logs
from femsesop.case.schema._timing import check_data, check_equation, check_stationary
from femsesop.case.schema._unknown import UnknownSection, declared_symbols
from femsesop.case.schema._values import Logged, LogTable, Positive, Section, formulas_in
from femsesop.case.syntax._toml import Integer, Number, declare
from femsesop.core.methods._method import Method


class MethodSection(Section):
    """How the unknown is sought, and when the iteration stops."""

    name: Literal["adaptive", "sesop", "landweber"] = "adaptive"
    """`"adaptive"` is the default method. `"landweber"` is method (A) of the SESOP paper, and
    `"sesop"` with 2 directions is its method (B). With `directions` or `ctc` and no name, the name
    is `"sesop"`. The paper's methods need a number for `noise`."""
    directions: Annotated[Integer, Field(ge=1)] | None = None
    """For `"sesop"`, the number of search directions, 2 by default. For `"adaptive"`, the most that
    are stored, by default up to 300."""
    ctc: Number | None = None
    """The tangential cone constant of the paper's methods, 0.01 by default."""
    kaczmarz: bool = False
    """Whether `"adaptive"` takes a direction from each experiment in turn."""
    stopping: Literal["discrepancy", "statistical"] = "discrepancy"
    """`"discrepancy"` stops at a residual of τδ, where δ is the noise level. `"statistical"` is for
    `"adaptive"` and white noise, and usually stops later."""
    tau: Annotated[Number, Field(gt=1)] | None = None
    """The factor τ, 1.1 by default. For the paper's methods it must exceed (1 + ctc)/(1 − ctc), and
    the default is 1.1 times that."""
    tolerance: Positive | None = None
    """The residual to stop at with exact data, by default 1e-3 times the first residual. With noisy
    data, it replaces τδ if it is larger."""
    max_iterations: Annotated[Integer, Field(ge=0)] = 500
    """The most iterations to take. It may be raised for `--resume`."""

    @model_validator(mode="before")
    @classmethod
    def _infer_name(cls, keys: Any) -> Any:
        """Whoever counts directions or states a cone constant means the paper's method."""
        if isinstance(keys, dict) and keys.keys() & {"directions", "ctc"}:
            return {"name": "sesop"} | keys
        return keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name == "adaptive":
            self.refuse(["ctc"], 'the method "adaptive", which measures the linearisation error')
        elif self.kaczmarz or self.stopping == "statistical":
            key = "kaczmarz" if self.kaczmarz else 'stopping = "statistical"'
            raise ValueError(f'{key} needs name = "adaptive", not "{self.name}"')
        if self.name == "landweber" and self.directions not in (None, 1):
            raise ValueError(f'"landweber" has 1 direction; for {self.directions}, name "sesop"')
        self.build().default_tau(self.tau)
        return self

    def build(self) -> Method:
        """The method that the section describes."""
        if self.name == "adaptive":
            return core.AdaptiveSesop(self.directions, self.kaczmarz)
        if self.name == "landweber":
            return core.Landweber(**self.model_dump(include={"ctc"}, exclude_none=True))
        return core.Sesop(**self.model_dump(include={"directions", "ctc"}, exclude_none=True))


class Case(Section):
    """A case file of femsesop."""

    title: str | None = None
    """The heading of the report."""
    mesh: MeshSection | None = None
    """The body: a built-in shape or a mesh file."""
    eit: EitSection | None = None
    """Impedance tomography, in place of `[pde]`, `[unknown]` and `[data]`."""
    pde: Pde = Field(default_factory=Pde)
    """The equation, its boundary conditions and its sources."""
    time: TimeSection | None = None
    """Adds the term m ∂u/∂t to the equation."""
    unknown: UnknownSection | Annotated[list[UnknownSection], Field(min_length=1)] = Field(
        default_factory=list
    )
    """What is sought."""
    data: Data = Field(default_factory=Data)
    """What was measured."""
    experiment: list[Experiment] = Field(default_factory=list)
    """Several uses of the same body, each with its own sources and data."""
    method: MethodSection = Field(default_factory=MethodSection)
    """The method and its stopping rule."""
    petsc: dict[str, Any] = Field(default_factory=dict)
    """Options for PETSc's linear solver. A `pc_type` replaces the automatic choice."""

    @property
    def unknowns(self) -> list[UnknownSection]:
        """The one or several unknowns."""
        return self.unknown if isinstance(self.unknown, list) else [self.unknown]

    @property
    def experiments(self) -> dict[str, Experiment]:
        """Each experiment, completed from [data], by the name that messages give it."""
        if not self.experiment:
            return {"[data]": Experiment().completed(self.data, None)}
        numbered = enumerate(self.experiment, 1)
        return {f"[[experiment]] {k}:": each.completed(self.data, k) for k, each in numbered}

    @property
    def roles(self) -> Roles:
        """Where the unknowns stand in the equation."""
        return Roles(self.pde, list(self.experiments.values()), self.unknowns, self.time)

    @property
    def logs(self) -> dict[str, LogTable]:
        """Each logged table, by its variable in formulas."""
        if self.time is None:
            return {}
        formulas = formulas_in([self.pde, self.experiment, self.time.initial])
        return self.time.logs | {f.text: f.log for f in formulas if isinstance(f, Logged)}

    @property
    def petsc_options(self) -> dict[str, Any]:
        """[petsc], without the dashes that PETSc's own manual writes."""
        return {key.lstrip("-"): value for key, value in self.petsc.items()}

    @model_validator(mode="before")
    @classmethod
    def _declare_unknowns(cls, keys: Any, info: ValidationInfo) -> Any:
        """Formulas are parsed as they are met, and must know the declared names by then."""
        if isinstance(keys, dict):
            declare(info, declared_symbols(keys.get("unknown")) + declared_logs(keys.get("time")))
        return keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        names: list[str] = [each.name for each in self.unknowns]
        if len(set(names)) < len(names):
            raise ValueError("[[unknown]]: each name can be given only once")
        if len({each.truth is None for each in self.unknowns}) > 1:
            raise ValueError("[[unknown]]: give a truth for every unknown or for none")
        for key, value in self.petsc.items():
            if not isinstance(value, str | int | float):
                raise ValueError(f"[petsc] {key}: should be text, a number, true or false")
        if self.eit:
            self.refuse(["pde", "time", "unknown", "data", "experiment"], "a case with [eit]")
            if bool(self.mesh) == bool(self.eit.tank):
                raise ValueError("[eit] needs one of [eit.tank] or [mesh]")
            return self
        for key in ("mesh", "unknown"):
            if not getattr(self, key):
                raise ValueError(f"the section [{key}] is missing")
        for name in sorted(self.logs.keys() & names):
            raise ValueError(f'[time] logs: "{name}" is also the name of an unknown')
        changing = {*self.logs, *(each.name for each in self.unknowns if each.kind == "history")}
        if self.time:
            check_equation(self.time, self.roles.pde, list(self.experiments.values()), changing)
        else:
            check_stationary(self.pde, self.experiments, self.unknowns)
        self.roles.check()
        constants = [s for each in self.unknowns if each.kind == "constant" for s in each.symbols]
        symbols = [symbol for each in self.unknowns for symbol in each.symbols] + [*self.logs]
        for place, experiment in self.experiments.items():
            try:
                experiment.check(self.pde, symbols, self.unknowns[0].truth is not None)
                if self.time:
                    check_data(self.time, experiment)
            except ValueError as error:
                raise ValueError(f"{place} {error}") from None
            for source in experiment.sources(self.pde):
                source.check([*constants, *changing])
        return self
