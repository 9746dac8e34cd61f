"""What a fit says about a survey's readings and electrodes, and its tables."""

from collections.abc import Iterator, Sequence

import dolfinx
import numpy as np
from scipy import special

from femsesop.core.statistics._caveats import FAR_ABOVE
from femsesop.core.statistics._outliers import OUTLYING
from femsesop.driver._findings import Findings
from femsesop.driver._run import Run
from femsesop.fem.definition._unknown import Transform
from femsesop.fem.discrete._assembly import owned
from femsesop.fem.discrete._padding import padding_of
from femsesop.io._text import name_rows
from femsesop.io.records._columns import Table
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._geometry import REMOTE
from femsesop.problems.ert._model import ResistivityModel

# An electrode is bad if its readings are outliers this many times as often as the others, if this
# share of them is, and if chance would name one in at most this share of all surveys.
_MORE_OFTEN, _LEAST_SHARE, _FALSE_ALARMS = 4.0, 0.15, 1e-3
# The model of a real survey is seldom as accurate as this.
_CLOSE_FIT = 0.01
_SOURCES = {"file": "the file's", "reciprocals": "those that the reciprocal readings show"}


def findings(
    model: ResistivityModel,
    surveys: Sequence[ResistivityData],
    transform: Transform,
    sources: Sequence[str],
    run: Run,
) -> Findings:
    """Collective."""
    compiled, is_lapse = run.inversion.compiled, len(surveys) > 1
    columns = compiled.give(compiled.data.measured), run.predicted, run.weights
    measured, predicted, weights = map(np.concatenate, columns)
    quadrupoles = np.vstack([each.quadrupoles for each in surveys])
    numbers = np.repeat(np.arange(1, len(surveys) + 1), [len(each) for each in surveys])
    stated = np.concatenate([np.asarray(each.errors) for each in surveys])
    factors = np.array(run.inference.noise_levels if is_lapse else [run.outcome.noise])
    is_outlier, errors = weights <= OUTLYING**2, stated * np.where(factors, factors, 1)[numbers - 1]
    bad = list(_bad_electrodes(quadrupoles, is_outlier))
    readings = {
        **({"survey": numbers} if is_lapse else {}),
        "line": np.concatenate([each.lines for each in surveys]),
        **dict(zip("abmn", quadrupoles.T + 1, strict=True)),
        "k": model.geometric_factors(quadrupoles),
        "error": errors,
        "weight": weights,
        "measured": transform.inverse(measured),
        "predicted": transform.inverse(predicted),
    }
    misfit = float(np.sqrt(np.nanmean((predicted - measured)[~is_outlier] ** 2)))
    source = ", ".join(dict.fromkeys(sources))
    facts = {
        "files": [each.path.name for each in surveys],
        "geometry": model.ground.geometry,
        "error": float(np.median(errors)),
        "error_source": source,
        "misfit": misfit,
        "bad_electrodes": bad,
        "dropped": [
            {"file": data.path.name, "line": each.line, "reason": each.reason}
            for data in surveys
            for each in data.dropped
        ],
    }
    factor = np.median(errors / stated)
    remark = (
        f"The apparent resistivities are fitted to {100 * misfit:.2g} %"
        + ", apart from outliers" * bool(is_outlier.any())
        + f". Their errors are taken to be about {100 * np.median(errors):.2g} %"
        + (f", {factor:.2g} times {_SOURCES[source]}." if source in _SOURCES else ".")
    )
    if source != "stated" and misfit < _CLOSE_FIT:
        remark += (
            " So close a fit takes misplaced electrodes and ground beside the line for structure."
            " If the section is spotty, state a larger error, such as error = 0.03."
        )
    warnings = []
    if source == "file" and factor > FAR_ABOVE:
        warnings.append(
            f"The readings scatter {factor:.1f} times as much as the file's errors "
            "allow, so the fit uses that scatter. Check the errors and the electrodes' positions"
        )
    if bad:
        warnings.append(
            f"The outliers gather at {name_rows('electrode', bad)}. Check the contact, the cable "
            "and the position"
        )
    tables = {"resistivity": _cells(model, run), "apparent_resistivity": readings}
    return Findings({"ert": facts}, tables, [remark], warnings)


def _bad_electrodes(quadrupoles: np.ndarray, is_outlier: np.ndarray) -> Iterator[int]:
    """Counted from 1, the worst first. Its readings are set aside before the next is judged."""
    count, left = quadrupoles.max() + 1, np.ones(len(quadrupoles), dtype=bool)

    def tally(rows: np.ndarray) -> np.ndarray:
        return np.bincount(quadrupoles[rows][quadrupoles[rows] != REMOTE], minlength=count)

    while (left & is_outlier).any():
        uses, failures = tally(left), tally(left & is_outlier)
        elsewhere = ((left & is_outlier).sum() - failures + 1) / (left.sum() - uses + 2)
        chances = special.bdtrc(failures - 1, uses, elsewhere)
        stands_out = failures >= np.maximum(_MORE_OFTEN * elsewhere, _LEAST_SHARE) * uses
        worst = int(np.where(stands_out, chances, 1.0).argmin())
        if not stands_out[worst] or chances[worst] > _FALSE_ALARMS / count:
            return
        yield worst + 1
        left &= (quadrupoles != worst).all(axis=1)


def _cells(model: ResistivityModel, run: Run) -> Table:
    """The centre and the resistivity of each cell but the padding."""
    mesh, resistivity = model.domain.mesh, run.unknowns[0]
    fields: dict[str, dolfinx.fem.Function] = {}
    for k, name in enumerate(["resistivity", *(each.name for each in model.ratios)]):
        fields[name] = run.unknowns[k]
        if posterior := run.uncertainty.posterior:
            fields |= {f"{name}_lower": posterior.lower[k], f"{name}_upper": posterior.upper[k]}
    space, padding = resistivity.function_space, padding_of(mesh)
    count = owned(resistivity).size
    shown = space.dofmap.list[:count, 0][slice(None) if padding is None else ~padding]
    places = space.tabulate_dof_coordinates()[:count, : mesh.geometry.dim]
    rows = np.column_stack([places, *map(owned, fields.values())])[shown]
    rows = np.vstack(mesh.comm.allgather(rows))
    axes = "xz" if model.ground.geometry == "line" else "xyz"[: mesh.geometry.dim]
    order = np.lexsort(rows[:, : len(axes)].T[::-1].round(9))
    return dict(zip([*axes, *fields], rows[order].T, strict=True))
