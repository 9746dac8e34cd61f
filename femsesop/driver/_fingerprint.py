"""What makes a run the run it is, and how two runs differ."""

import dataclasses
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from femsesop.core.methods._method import Method
from femsesop.core.methods._stopping import Stopping
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.definition._unknown import Transform
from femsesop.io.fields._fields import Arrays
from femsesop.io.records._record import flattened, strict

# Inputs may themselves be computed in parallel, so another number of ranks changes their last
# digits. Data must agree more closely than the rest, because their noise can be that small.
_TOLERANCE = 1e-6
_DATA_TOLERANCE = 1e-8


def run_settings(inversion: Inversion, method: Method, rule: Stopping) -> dict[str, Any]:
    """The settings that shape the iterates, apart from fields."""
    unknowns = []
    for variable in inversion.variables:
        unknown = variable.unknown
        keys = ("penalty", "norm", "gauge", "transform", "valid", "length", "scale")
        unknowns.append({key: getattr(unknown, key) for key in keys})
        if unknown.prior:
            unknowns[-1]["prior"] = dict(
                zip(("mean", "std"), unknown.mean_and_std or (), strict=True)
            )
        if isinstance(unknown.transform, Transform):
            unknowns[-1]["transform"] = "custom"
    options = dataclasses.asdict(method) if dataclasses.is_dataclass(method) else {}  # type: ignore
    stopping = {"stopping": rule.rule, "tau": rule.tau, "tolerance": rule.tolerance}
    definition, errors = inversion.compiled.definition, {}
    for key in ("offset", "gain", "source_gain", "rigid_motion", "robust"):
        if any(stated := [getattr(each, key) for each in definition.measurements]):
            errors[key] = stated
    return {
        "method": {"name": method.name, **options, **stopping},
        "data": {"noise": inversion.core.noise, "norm": definition.norm, **errors},
        "unknown": unknowns if len(unknowns) > 1 else unknowns[0],
        "coarse_meshes": inversion.levels.stated,
    }


def run_inputs(inversion: Inversion) -> dict[str, Arrays]:
    """This rank's entries of the fields that shape the iterates, by space."""
    core = inversion.core
    unknown = {"weights": core.unknown_space.weights, "initial": core.initial}
    priors = [
        (v.support, (*v.unknown.bounds, v.unknown.known, v.unknown.background))
        for v in inversion.variables
    ]
    for k, name in enumerate(("lower", "upper", "known", "background")):
        if any(fields[k] is not None for _, fields in priors):
            parts = [own.take(np.nan if f[k] is None else f[k], name) for own, f in priors]
            unknown[name] = np.concatenate(parts)
    return {"unknown": unknown, "data": {"weights": core.data_space.weights, "values": core.data}}


_INPUTS = {
    ("unknown", "weights"): "the mesh",
    ("unknown", "initial"): "the initial value",
    ("unknown", "lower"): "the lower bound",
    ("unknown", "upper"): "the upper bound",
    ("unknown", "known"): "the known part of the unknown",
    ("unknown", "background"): "the background",
    ("data", "weights"): "the weighting of the readings",
    ("data", "values"): "the data (or their sigma)",
}


def changed_inputs(old: Mapping[str, Arrays], new: Mapping[str, Arrays]) -> Iterator[str]:
    """Name each of ``run_inputs`` that differs. Both have their entries in the same order."""
    for (space, name), words in _INPUTS.items():
        a, b = old[space].get(name), new[space].get(name)
        if a is None or b is None:
            if a is not b:
                yield f"{words} was {'added' if a is None else 'removed'}"
            continue
        size = np.abs(a[np.isfinite(a)]).max(initial=0.0)
        tolerance = (_DATA_TOLERANCE if name == "values" else _TOLERANCE) * size
        if count := np.count_nonzero(~np.isclose(a, b, rtol=0, atol=tolerance, equal_nan=True)):
            yield f"{words} changed in {count:,} of {a.size:,} entries"


def changed_settings(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """Name each setting that differs, by its dotted key."""
    before, now = (dict(flattened(strict(settings))) for settings in (old, new))
    for key in before | now:
        a, b = before.get(key), now.get(key)
        if a is None and b is False:
            continue  # A switch that an earlier release did not have was off.
        are_parameters = isinstance(a, int | float) and isinstance(b, int | float)
        if a != b and not (are_parameters and math.isclose(a, b, rel_tol=_TOLERANCE)):  # type: ignore
            was, is_now = ("not set" if v is None else json.dumps(v) for v in (a, b))
            yield f"{key} was {was} and is now {is_now}"
