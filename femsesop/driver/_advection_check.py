"""Whether advection that a user has written into an equation makes its state oscillate."""

from collections.abc import Iterator

from femsesop.core.geometry._spaces import Array
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._side_runs import SideRuns
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._inputs import preserved
from femsesop.fem.equation._peclet import PecletNumber

# Plain elements oscillate above 1, and hardly at all below this.
_NOTABLE = 1.2


def unstable_advection(inversion: Inversion, x: Array) -> Iterator[str]:
    """A warning for each equation whose cells are too long for its flow at x. Collective."""
    model = inversion.compiled.definition.model
    if not isinstance(model, Model):
        return
    for balance in model.balances:
        number = PecletNumber(balance, model.state)
        if number.is_needed and (worst := _worst(inversion, x, model, number)) > _NOTABLE:
            other = ', or state the equation with kind = "transport", which is stabilised'
            yield (
                f"The equation of {balance.name} holds advection that is not stabilised, in cells "
                f"with a Péclet number of about {float(f'{worst:.2g}'):g}. So {balance.name} may "
                "oscillate, and spoil the estimates. Shorten the cells along the flow until that "
                f"number is below 1{other * (not balance.source.ufl_shape)}."
            )


def _worst(inversion: Inversion, x: Array, model: Model, number: PecletNumber) -> float:
    """Over the experiments, each at its end."""
    found = []
    with inversion.preserving(), preserved([model.state]):
        SideRuns(inversion).enter(x)
        for state in inversion.states(x):
            model.state.x.array[:] = state.x.array
            found.append(number.excessive())
    return max(found)
