"""The sections and keys of a case file."""

from collections.abc import Sequence
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from femsesop import core
from femsesop.case.schema._data import DataSection, ExperimentSection
from femsesop.case.schema._define import read_definitions
from femsesop.case.schema._eit import EitSection
from femsesop.case.schema._equation import EquationSection, declared_states
from femsesop.case.schema._ert import ErtSection
from femsesop.case.schema._forecast import ForecastSection
from femsesop.case.schema._frequency import FREQUENCY_NAMES, FrequencySection, check_frequencies
from femsesop.case.schema._mesh import MeshSection
from femsesop.case.schema._modes import ModesSection, check_modes
from femsesop.case.schema._pde import BoundarySection, Pde, Source
from femsesop.case.schema._roles import Roles
from femsesop.case.schema._states import check_states, with_states
from femsesop.case.schema._time import TimeSection, declared_logs
from femsesop.case.schema._timing import check_data, check_equation, check_stationary, check_storage
from femsesop.case.schema._unknown import UnknownSection, declared_symbols
from femsesop.case.schema._values import (
    CaseSection,
    Logged,
    LogTable,
    Positive,
    TensorField,
    formulas_in,
    symbols_in,
)
from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._toml import Integer, Number, Places, declare
from femsesop.core.methods._method import Method
from femsesop.io.records._forecasts import check_forecast_names


class MethodSection(CaseSection):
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
    intervals: Literal["auto", "linear", "profile", "sampled"] = "auto"
    """`"linear"` takes the intervals from the derivative at the optimum, and `"sampled"` from draws
    of the posterior. For constants and zones alone, `"profile"` takes them from the profile
    likelihood, and `"auto"` does so where that differs from `"linear"`."""
    draws: Annotated[Integer, Field(ge=100)] | None = None
    """The most draws that `"sampled"` takes, 40,000 by default. It stops when they suffice."""
    starts: Annotated[Integer, Field(ge=1)] | None = None
    """For constants and zones alone, the number of starts, of which `initial` is the first. By
    default there are several where that is cheap, or where the first fit fails."""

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


class Case(CaseSection):
    """A case file of femsesop."""

    title: str | None = None
    """The heading of the report."""
    mesh: MeshSection | None = None
    """The body: a built-in shape or a mesh file."""
    eit: EitSection | None = None
    """Impedance tomography, in place of `[pde]`, `[unknown]` and `[data]`."""
    ert: ErtSection | None = None
    """A resistivity survey, in place of `[mesh]`, `[pde]`, `[unknown]` and `[data]`."""
    pde: Pde = Field(default_factory=Pde)
    """The equation, its boundary conditions and its sources."""
    define: dict[str, TensorField] = Field(default_factory=dict)
    """Names for formulas, lists, pieces and field files. All formulas may use them, and each
    definition those above it."""
    equation: list[EquationSection] = Field(default_factory=list)
    """In place of `[pde]`, an equation for each of one or several states."""
    time: TimeSection | None = None
    """Adds the term m ∂u/∂t to `[pde]`, and lets an `[[equation]]` hold `dt(...)`."""
    frequency: FrequencySection | None = None
    """In place of `[time]`, for readings of an oscillation's amplitude and phase."""
    modes: ModesSection | None = None
    """In place of `[time]`, for measured natural frequencies. `[data]` are then mode shapes."""
    unknown: UnknownSection | Annotated[list[UnknownSection], Field(min_length=1)] = Field(
        default_factory=list
    )
    """What is sought."""
    data: DataSection | Annotated[list[DataSection], Field(min_length=1)] = Field(
        default_factory=DataSection
    )
    """What was measured."""
    experiment: list[ExperimentSection] = Field(default_factory=list)
    """Several uses of the same body, each with its own sources and data."""
    forecast: list[ForecastSection] = Field(default_factory=list)
    """What to predict from the fit, at other places and times or under other sources."""
    method: MethodSection = Field(default_factory=MethodSection)
    """The method and its stopping rule."""
    petsc: dict[str, Any] = Field(default_factory=dict)
    """Options for PETSc's linear solver. A `pc_type` replaces the automatic choice."""

    _places: Places = PrivateAttr(Places())
    _posed: dict[str, ExperimentSection] = PrivateAttr({})

    def posing(self, forecasts: Sequence[ForecastSection]) -> Self:
        """The case with forecasts as further `experiments`. Steps that suit the fit are dropped."""
        time = self.time and self.time.model_copy(update={"steps": None})
        posed = self.model_copy(update={"time": time})
        posed._posed = {  # noqa: SLF001
            each.place: self._with_states(each.as_experiment(self.experiment)) for each in forecasts
        }
        return posed

    def place(self, *keys: str | int) -> str:
        """What a message calls these nested keys, with their line."""
        return self._places(*keys)

    def place_in_file(self, *keys: str | int) -> str:
        """The same after the file's name, for a fault that shows once the file has been read."""
        path = self._places.path
        return f"{path}: {self.place(*keys)}" if path else self.place(*keys)

    def keys_of(self, index: int) -> tuple[str | int, ...]:
        """The nested keys of one of the `equations`."""
        return ("equation", index) if self.equation else ("pde",)

    def boundary_section(self, state: str | None) -> str:
        """What a message calls the boundary conditions of a state."""
        return f"[[equation]] {state}: boundary" if self.equation else "[[pde.boundary]]"

    @property
    def is_axisymmetric(self) -> bool:
        """Whether the mesh is a section of a body of revolution."""
        return any(each.axisymmetric for each in self.equations)

    @property
    def dynamics(self) -> CaseSection | None:
        """The section that gives time derivatives a meaning, if there is one."""
        return self.time or self.frequency or self.modes

    @property
    def equations(self) -> list[Pde | EquationSection]:
        """Each [[equation]], or else [pde]."""
        return [*self.equation] or [self.pde]

    @property
    def states(self) -> list[str]:
        """The name of each equation's state."""
        return [each.state for each in self.equations]

    @property
    def conditions(self) -> list[BoundarySection]:
        """The boundary conditions of all equations, each with its state."""
        return [own for each in self.equations for own in with_states(each.boundary, [each.state])]

    @property
    def sources(self) -> list[Source]:
        """Likewise the point sources."""
        sources = (with_states(each.point_sources, [each.state]) for each in self.equations)
        return [own for each in sources for own in each]

    @property
    def fields(self) -> dict[str, Any]:
        """The definitions that are no formulas, and so stand in formulas as variables."""
        return {name: each for name, each in self.define.items() if type(each) is not Formula}

    @property
    def tables(self) -> list[DataSection]:
        """The one or several sections [data]."""
        return self.data if isinstance(self.data, list) else [self.data]

    @property
    def norm(self) -> float:
        """The exponent of the data's norm, which any one [data] may state."""
        return max(self.tables, key=lambda each: each.given(["norm"])).norm

    @property
    def unknowns(self) -> list[UnknownSection]:
        """The one or several unknowns."""
        return self.unknown if isinstance(self.unknown, list) else [self.unknown]

    @property
    def unchanging(self) -> list[str]:
        """What formulas call the unknowns that do not change with time."""
        return [name for each in self.unknowns if each.kind != "history" for name in each.symbols]

    @property
    def experiments(self) -> dict[str, ExperimentSection]:
        """Each experiment, completed from each [data], by the name that messages give it."""
        if self.modes and not self.given(["data"]):
            return {}
        numbered = [*enumerate(self.experiment, 1)] or [(0, ExperimentSection())]
        result = {}
        for (k, each), (j, table) in product(numbered, enumerate(self.tables, 1)):
            names = [f"[[experiment]] {k}:"] * (k > 0) + [f"[[data]] {j}:"] * (len(self.tables) > 1)
            result[" ".join(names) or "[data]"] = self._with_states(each.completed(table, k))
        return result | self._posed

    def _with_states(self, experiment: ExperimentSection) -> ExperimentSection:
        """What names no state concerns the only one."""
        states, stated = self.states, experiment.given(["boundary", "source", "reading"])
        keys: dict[str, Any] = {
            key: with_states(getattr(experiment, key), states) for key in stated
        }
        if len(states) == 1 and experiment.has_main_data and not experiment.given(["quantity"]):
            keys["quantity"] = Formula(states[0], states)
        return experiment.model_copy(update=keys)

    @property
    def roles(self) -> Roles:
        """Where the unknowns stand in the equation."""
        experiments, fields = list(self.experiments.values()), list(self.fields.values())
        time = self.time or (TimeSection() if self.frequency else None)
        return Roles(self.pde, experiments, self.unknowns, time, self.equation, fields)

    @property
    def logs(self) -> dict[str, LogTable]:
        """Each logged table, by its variable in formulas."""
        if self.time is None:
            return {}
        stated = [self.equations, [*self.fields.values()], self.time.initial]
        stated += [self.experiment, [*self._posed.values()]]
        elsewhere = symbols_in(self.forecast) - symbols_in([stated, self.tables])
        named = {name: log for name, log in self.time.logs.items() if name not in elsewhere}
        return named | {f.text: f.log for f in formulas_in(stated) if isinstance(f, Logged)}

    @property
    def petsc_options(self) -> dict[str, Any]:
        """[petsc], without the dashes that PETSc's own manual writes."""
        return {key.lstrip("-"): value for key, value in self.petsc.items()}

    @model_validator(mode="before")
    @classmethod
    def _declare_unknowns(cls, keys: Any, info: ValidationInfo) -> Any:
        """Formulas are parsed as they are met, and must know the declared names by then."""
        if not isinstance(keys, dict):
            return keys
        names = declared_symbols(keys.get("unknown")) + declared_logs(keys.get("time"))
        if "frequency" in keys:
            if "omega" in names:
                raise ValueError("[unknown] name: with [frequency], omega is the angular frequency")
            names += FREQUENCY_NAMES
        taken = [each.partition("[")[0] for each in names]
        states, quantities = declared_states(keys.get("equation"), taken)
        declare(info, names + states + quantities)
        if "define" not in keys:
            return keys
        places = Places((info.context or {}).get("text", ""))
        return keys | {"define": read_definitions(keys["define"], info, taken + states, places)}

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        context = info.context or {}
        self._places = Places(context.get("text", ""), context.get("path"))
        names: list[str] = [each.name for each in self.unknowns]
        if len(set(names)) < len(names):
            raise ValueError("[[unknown]]: each name can be given only once")
        if len({each.truth is None for each in self.unknowns}) > 1:
            raise ValueError("[[unknown]]: give a truth for every unknown or for none")
        for key, value in self.petsc.items():
            if not isinstance(value, str | int | float):
                raise ValueError(f"[petsc] {key}: should be text, a number, true or false")
        if self.modes:
            others = ["time", "frequency", "eit", "experiment", "petsc"]
            self.refuse(others, "a case with [modes]")
        if self.frequency:
            self.refuse(["time", "eit"], "a case with [frequency]")
        check_forecast_names(each.name for each in self.forecast)
        for forecast in self.forecast:
            if bool(forecast.survey) != bool(self.ert):
                raise ValueError(f'{forecast.place} survey = "FILE" and [ert] need each other')
        if self.ert:
            others = ["eit", "pde", "equation", "define", "time", "unknown", "data", "experiment"]
            self.refuse([*others, "frequency", "modes"], "a case with [ert]")
            return self
        if self.eit:
            self.refuse(["forecast"], "a case with [eit]")
            self.refuse(
                ["pde", "equation", "time", "unknown", "data", "experiment"], "a case with [eit]"
            )
            if bool(self.mesh) == bool(self.eit.tank):
                raise ValueError("[eit] needs one of [eit.tank] or [mesh]")
            return self
        for key in ("mesh", "unknown"):
            if not getattr(self, key):
                raise ValueError(f"the section [{key}] is missing")
        whole = self.posing(self.forecast)
        for name in sorted(whole.logs.keys() & names):
            raise ValueError(f'[time] logs: "{name}" is also the name of an unknown')
        changing = {*whole.logs, *(each.name for each in self.unknowns if each.kind == "history")}
        if len({each.norm for each in self.tables if each.given(["norm"])}) > 1:
            raise ValueError("[[data]] norm: all data share one norm, so state it once")
        for number, each in enumerate(self.experiment if len(self.tables) > 1 else [], 1):
            for key in each.given(["quantity", "column", "formula", "reading"]):
                raise ValueError(
                    f"[[experiment]] {number}: {key} would replace that of every [[data]]. State "
                    "it there, or give the experiment a file with the same columns"
                )
        if self.equation:
            self.refuse(["pde"], "a case with [[equation]]")
        check_states(self.equation, whole.experiments, self.define, self.dynamics, self.place)
        check_modes(self.modes, self.pde, self.experiments, self.unknowns[0].truth is not None)
        check_frequencies(self.frequency, self.experiments)
        stated: dict[str, Any] = {"[pde]": self.roles.pde, "[[equation]]": self.equation}
        stated["[define]"] = list(self.fields.values())
        if self.time:
            experiments = list(whole.experiments.values())
            check_equation(self.time, self.pde, list(stated.values()), experiments, changing)
        else:
            check_stationary(
                self.pde, stated, whole.experiments, self.unknowns, bool(self.dynamics)
            )
        check_storage(
            self.equations, self.dynamics, lambda k, *keys: self.place(*self.keys_of(k), *keys)
        )
        self.roles.check()
        constants = [s for each in self.unknowns if each.kind == "constant" for s in each.symbols]
        for forecast in self.forecast:
            forecast.check(constants, bool(self.frequency))
        constants += FREQUENCY_NAMES if self.frequency else ()
        symbols = [symbol for each in self.unknowns for symbol in each.symbols] + [*whole.logs]
        symbols += [*self.states, *self.fields]
        timeless = [each.place for each in self.forecast if each.is_timeless(self.unchanging)]
        for place, experiment in whole.experiments.items():
            try:
                has_truth = self.unknowns[0].truth is not None or place not in self.experiments
                experiment.check(self.conditions, symbols, has_truth)
                if self.time and place not in timeless:
                    check_data(self.time, experiment)
            except ValueError as error:
                raise ValueError(f"{place} {error}") from None
            for source in experiment.sources(self.sources):
                source.check([*constants, *changing])
        return self
