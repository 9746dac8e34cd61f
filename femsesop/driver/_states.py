"""The parts of a state, each under its own name."""

from typing import Any

import numpy as np
from dolfinx.fem import Function

from femsesop.fem.harmonic._fields import halves, polar
from femsesop.fem.harmonic._real_form import RealForm


def named_parts(model: Any, state: Function) -> dict[str, Function]:
    """The parts of one experiment's state. Their names end as its own does, such as in "_2".

    Parts that the model does not name are numbered as ``Function.sub`` numbers them. A complex
    part is stored as its real and imaginary parts, and a scalar one as amplitude and phase too.
    """
    if not isinstance(model, RealForm):
        return _parts(model, state)
    named: dict[str, Function] = {}
    ending = state.name.removeprefix(model.state.name)
    for name, part in _parts(model, state).items():
        if not part.ufl_element().is_mixed:
            whole = part.collapse() if len(part.function_space.component()) else part
            views = dict(zip(("real", "imag"), halves(whole), strict=True))
            if whole.ufl_shape == (2,):
                views = dict(zip(("amplitude", "phase"), polar(whole), strict=True)) | views
            named |= {f"{name.removesuffix(ending)}_{k}{ending}": f for k, f in views.items()}
    return named


def _parts(model: Any, state: Function) -> dict[str, Function]:
    parts = state.split() if state.ufl_element().is_mixed else (state,)
    names = getattr(model, "state_names", ())
    if len(names) == len(parts):
        ending = state.name.removeprefix(model.state.name)
        return {name + ending: part for name, part in zip(names, parts, strict=True)}
    if len(parts) == 1:
        return {state.name: state}
    return {f"{state.name}_sub{k}": part for k, part in enumerate(parts)}


def unnamed_whole(model: Any, state: Function) -> dict[str, Function]:
    """A mixed state whose parts have no names is also stored as one array."""
    is_unnamed = state.ufl_element().is_mixed and not getattr(model, "state_names", ())
    return {state.name: state} if is_unnamed else {}


def part_name(model: Any, quantity: Any) -> str | None:
    """The name that the model gives to an observed quantity, if that is a part of its state."""
    names = getattr(model, "state_names", ())
    if names and isinstance(quantity, Function):
        path = quantity.function_space.component()
        if np.shares_memory(quantity.x.array, model.state.x.array):
            if len(names) == 1:
                path = [0, *path]
            if len(path):
                return names[path[0]] + "".join(f"[{index}]" for index in path[1:])
    return None
