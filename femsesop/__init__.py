"""PDE inverse problems on DOLFINx by sequential subspace optimisation.

Names are imported on first use, so that ``femsesop.core`` and ``femsesop --help`` work without
DOLFINx.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from femsesop.core import AdaptiveSesop as AdaptiveSesop
    from femsesop.core import ConeConditionWarning as ConeConditionWarning
    from femsesop.core import EvaluationError as EvaluationError
    from femsesop.core import InputError as InputError
    from femsesop.core import Iteration as Iteration
    from femsesop.core import Landweber as Landweber
    from femsesop.core import Sesop as Sesop
    from femsesop.driver._result import Result as Result
    from femsesop.driver._solve import solve as solve
    from femsesop.fem.compiled._checks import adjoint_test as adjoint_test
    from femsesop.fem.compiled._checks import taylor_test as taylor_test
    from femsesop.fem.compiled._problem import Problem as Problem
    from femsesop.fem.compiled._problem import predict as predict
    from femsesop.fem.discrete._domain import Domain as Domain
    from femsesop.fem.observations._observations import Field as Field
    from femsesop.fem.observations._observations import Flux as Flux
    from femsesop.fem.observations._observations import Points as Points
    from femsesop.fem.statement._custom import CustomModel as CustomModel
    from femsesop.fem.statement._custom import Output as Output
    from femsesop.fem.statement._measurement import Measurement as Measurement
    from femsesop.fem.statement._model import Model as Model
    from femsesop.fem.statement._unknown import Transform as Transform
    from femsesop.fem.statement._unknown import Unknown as Unknown
    from femsesop.io.fields._functions import read_function as read_function
    from femsesop.io.meshes import builtin_mesh as builtin_mesh
    from femsesop.io.meshes import read_mesh as read_mesh

_HOMES = {
    "AdaptiveSesop": "core",
    "ConeConditionWarning": "core",
    "CustomModel": "fem.statement._custom",
    "Domain": "fem.discrete._domain",
    "EvaluationError": "core",
    "Field": "fem.observations._observations",
    "Flux": "fem.observations._observations",
    "InputError": "core",
    "Iteration": "core",
    "Landweber": "core",
    "Measurement": "fem.statement._measurement",
    "Model": "fem.statement._model",
    "Output": "fem.statement._custom",
    "Points": "fem.observations._observations",
    "Problem": "fem.compiled._problem",
    "Result": "driver._result",
    "Sesop": "core",
    "Transform": "fem.statement._unknown",
    "Unknown": "fem.statement._unknown",
    "adjoint_test": "fem.compiled._checks",
    "builtin_mesh": "io.meshes",
    "predict": "fem.compiled._problem",
    "read_function": "io.fields._functions",
    "read_mesh": "io.meshes",
    "solve": "driver._solve",
    "taylor_test": "fem.compiled._checks",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'femsesop' has no attribute {name!r}")
    if _HOMES[name] != "core":
        import_module("femsesop._install").check_installation()
    globals()[name] = getattr(import_module(f"femsesop.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
