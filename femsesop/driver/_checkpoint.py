"""Saving a run as it goes, and taking it up again on any number of ranks."""

import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._problem import Problem
from femsesop.core._solve import Iteration, Progress
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._method import State
from femsesop.driver._entries import Entries
from femsesop.driver._fingerprint import changed_inputs, changed_settings, run_inputs
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.discrete._parallel import from_root, on_root
from femsesop.io._files import make_writable
from femsesop.io.records._record import strict
from femsesop.io.records._snapshot import Snapshot, read_snapshot, write_snapshot

# Iterations are skipped as needed to keep writing below this share of the time.
_WRITING_SHARE = 0.05
# The arrays of a ``State`` that lie in the data's space. The others lie in the unknown's.
_IN_DATA_SPACE = {"functionals"}
_MOST_DIFFERENCES = 5
_CONTINUATION_STEPS = 16


@dataclass(frozen=True)
class Checkpoint(os.PathLike):
    """A command's checkpoint: its path, and the case's settings, which must not change either."""

    path: Path
    settings: Mapping[str, Any]

    def __fspath__(self) -> str:
        return os.fspath(self.path)


class Checkpointer:
    """One run's checkpoint. Every method is collective, and belongs in ``inversion.preserving()``.

    Args:
        path: The file.
        inversion: The run's problem.
        settings: From ``run_settings``.
        notes: The run's warnings so far. They are saved, and restored into this list.

    Attributes:
        likelihoods: The sampler's record, which is saved and restored likewise.
    """

    def __init__(
        self,
        path: str | os.PathLike,
        inversion: Inversion,
        settings: Mapping[str, Any],
        notes: list[str],
    ) -> None:
        self.path, self._inversion, self._comm, self._notes = (
            Path(path),
            inversion,
            inversion.comm,
            notes,
        )
        own = path.settings if isinstance(path, Checkpoint) else None
        self._settings = strict({"case": own, "run": settings})
        spaces = {"unknown": inversion.core.unknown_space, "data": inversion.core.data_space}
        self._entries = {name: Entries(self._comm, space.labels) for name, space in spaces.items()}
        self._inputs = {
            space: {name: self._entries[space].gather(a) for name, a in arrays.items()}
            for space, arrays in run_inputs(inversion).items()
        }
        self._latest: tuple[Progress, Array, int, Array | None] | None = None
        self._is_saved = True
        self.likelihoods: list[list[float]] = []
        self._saved_iteration: int | None = None
        self._due = 0.0
        self.earlier_factorizations = 0

    def open(self, resume: bool) -> Progress | None:
        """Make sure that the file can be written, and read it if the run resumes from one."""

        def exists() -> bool:
            make_writable(self.path.parent)
            if self.path.is_dir():
                raise InputError(f"the checkpoint must be a file, but {self.path} is a folder")
            if self.path.exists() and not resume:
                raise InputError(f"{self.path} exists. Pass resume=True, or remove it")
            return self.path.exists()

        return self._restore() if from_root(self._comm, exists) else None

    def offer(self, progress: Progress) -> None:
        """Take note of an iteration, and save it unless the last writing was too recent."""
        # The method has just evaluated the model here, so this costs no solve.
        predicted = self._inversion.core.operator.linearize(progress.state.x).value
        factorizations = self.earlier_factorizations + self._inversion.context.factorizations
        self._latest = progress, predicted, factorizations, self._inversion.context.steps
        self.note_change()

    def note_change(self) -> None:
        """Save again, unless the last writing was too recent."""
        self._is_saved = False
        if self._comm.bcast(time.monotonic() >= self._due):
            self.save()

    def save(self) -> None:
        """Write the latest iteration, if that is not done yet."""
        if self._latest is None or self._is_saved:
            return
        started = time.monotonic()
        snapshot, iteration = self._snapshot(*self._latest), self._latest[0].state.iteration
        try:
            on_root(self._comm, lambda: write_snapshot(self.path, snapshot))
        except InputError as error:
            if self._saved_iteration is None:
                raise
            raise InputError(
                f"{error}. It still holds iteration {self._saved_iteration}, to resume from"
            ) from None
        self._is_saved, self._saved_iteration = True, iteration
        self._due = started + (time.monotonic() - started) / _WRITING_SHARE

    def _snapshot(
        self, progress: Progress, predicted: Array, factorizations: int, steps: Array | None
    ) -> Snapshot:
        local = {"unknown": {"best_x": progress.best_x}, "data": {"predicted": predicted}}
        state = {}
        for name, value in vars(progress.state).items():
            if isinstance(value, np.ndarray):
                local["data" if name in _IN_DATA_SPACE else "unknown"][f"state.{name}"] = value
            else:
                state[name] = value
        spaces = {
            space: {"labels": entries.labels, **self._inputs[space]}
            | {name: entries.gather(values) for name, values in local[space].items()}
            for space, entries in self._entries.items()
        }
        facts = {
            "settings": self._settings,
            "ranks": self._comm.size,
            "state": state,
            "history": [vars(row) for row in progress.history],
            "best_iteration": progress.best_iteration,
            "factorizations": factorizations,
            "warnings": self._notes,
        }
        if steps is not None:
            facts["steps"] = steps
        if self.likelihoods:
            facts["likelihoods"] = self.likelihoods
        return Snapshot(facts, spaces)

    def _restore(self) -> Progress:
        snapshot = on_root(self._comm, self._read)
        facts, names = self._comm.bcast(
            snapshot
            and (snapshot.facts, {s: list(arrays) for s, arrays in snapshot.spaces.items()})
        )
        arrays = {
            name: self._entries[space].scatter(snapshot.spaces[space][name] if snapshot else None)
            for space in names
            for name in names[space]
            if name.startswith("state.") or name in ("best_x", "predicted")
        }
        state = _rebuild(
            State, facts["state"] | {n.removeprefix("state."): a for n, a in arrays.items()}
        )
        self._restore_steps(np.array(facts.get("steps", [])))
        if "scales" in state.memory:
            self._inversion.rescale(*self._inversion.compiled.data.recall(state.memory))
        self._check_model(state, arrays["predicted"])
        self.earlier_factorizations = (
            facts["factorizations"] - self._inversion.context.factorizations
        )
        self._notes += facts["warnings"]
        self.likelihoods = facts.get("likelihoods", [])
        self._saved_iteration = state.iteration
        history = tuple(_rebuild(Iteration, row) for row in facts["history"])
        return Progress(state, history, arrays["best_x"], facts["best_iteration"])

    def _restore_steps(self, stored: Array) -> None:
        stepping = self._inversion.stepping
        if (stepping is None) != (stored.size == 0):
            self._refuse([f"the model's time was {'added' if stepping else 'removed'}"])
        if stepping and not stepping.adopt(stored):
            self._refuse(["the time steps, the switches or the readings' times changed"])

    def _read(self) -> Snapshot:
        """The file, with its entries in this run's order, if it belongs to this run."""
        snapshot = read_snapshot(self.path)
        for source, settings in self._settings.items():
            stored = snapshot.facts["settings"][source]
            if settings is not None and stored is not None:
                self._refuse(changed_settings(stored, settings))
        for space in self._entries:
            arrays = snapshot.spaces[space]
            order = self._order(space, arrays["labels"], snapshot.facts["ranks"])
            snapshot.spaces[space] = {name: values[..., order] for name, values in arrays.items()}
        self._refuse(changed_inputs(snapshot.spaces, self._inputs))
        return snapshot

    def _order(self, space: str, stored: np.ndarray, ranks: int) -> np.ndarray | slice:
        """Where each of this run's entries lies in the file."""
        labels = self._entries[space].labels
        if np.array_equal(stored, labels):
            return slice(None)
        old, new = np.argsort(stored), np.argsort(labels)
        if not np.array_equal(stored[old], labels[new]):
            what = "the unknown's mesh or space" if space == "unknown" else "the set of readings"
            sizes = f" from {stored.size:,} to {labels.size:,} entries"
            self._refuse([f"{what} changed{sizes if stored.size != labels.size else ''}"])
        if not np.diff(stored[old]).all():
            raise InputError(
                f"cannot resume from {self.path}: the mesh has several nodes in one place, which "
                f"only their numbering tells apart. Resume on {ranks} rank(s), as it was written"
            )
        return old[np.argsort(new)]

    def _check_model(self, state: State, predicted: Array) -> None:
        """Refuse a model that predicts otherwise, by more than iterative solvers can explain."""
        Y = self._inversion.core.data_space
        try:
            change = Y.norm(_predict_anew(self._inversion.core, state.x) - predicted)
        except EvaluationError as error:
            self._refuse([f"the model now fails at the last iterate ({error})"])
        if change > 0.02 * state.target + 1e-7 * Y.norm(predicted):
            moved = f"the prediction moved by {change:.2g}"
            self._refuse([f"the model or the sensors changed ({moved})"])

    def _refuse(self, differences: Iterable[str]) -> None:
        if found := list(differences)[:_MOST_DIFFERENCES]:
            raise InputError(
                f"cannot resume from {self.path}: {'; '.join(found)}. Undo that, or start a new run"
            )


def _predict_anew(problem: Problem, x: Array) -> Array:
    """F(x), for a nonlinear model that has lost the nearby state that Newton's method began at."""
    try:
        return problem.operator.linearize(x).value
    except EvaluationError:
        for share in np.arange(_CONTINUATION_STEPS) / _CONTINUATION_STEPS:
            problem.operator.linearize(problem.initial + share * (x - problem.initial))
        return problem.operator.linearize(x).value


def _rebuild(kind: Any, stored: Mapping[str, Any]) -> Any:
    """A dataclass from its stored fields. JSON has turned its tuples into lists."""
    values = {each.name: stored[each.name] for each in fields(kind) if each.name in stored}
    return kind(**{name: tuple(v) if isinstance(v, list) else v for name, v in values.items()})
