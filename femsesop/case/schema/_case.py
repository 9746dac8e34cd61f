"""The sections and keys of a case file, as docs/case-file.md lists them."""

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
    """[method]"""

    name: Literal["adaptive", "sesop", "landweber"] = "adaptive"
    directions: Annotated[Integer, Field(ge=1)] | None = None
    ctc: Number | None = None
    kaczmarz: bool = False
    stopping: Literal["discrepancy", "statistical"] = "discrepancy"
    tau: Annotated[Number, Field(gt=1)] | None = None
    tolerance: Positive | None = None
    max_iterations: Annotated[Integer, Field(ge=0)] = 500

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
    """A whole case file."""

    title: str | None = None
    mesh: MeshSection | None = None
    eit: EitSection | None = None
    pde: Pde = Field(default_factory=Pde)
    time: TimeSection | None = None
    unknown: UnknownSection | Annotated[list[UnknownSection], Field(min_length=1)] = Field(
        default_factory=list
    )
    data: Data = Field(default_factory=Data)
    experiment: list[Experiment] = Field(default_factory=list)
    method: MethodSection = Field(default_factory=MethodSection)
    petsc: dict[str, Any] = Field(default_factory=dict)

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
