"""Maps of bodies that are far longer than wide."""

from mpi4py import MPI

import pytest
from dolfinx import mesh
from records import made_up

from femsesop.viz._maps import Maps
from femsesop.viz._panels import reconstruction_panels


@pytest.mark.parametrize(
    ("upper", "shown", "names"),
    [
        ((200, 10), 1 / 3, ("x", "y (stretched)")),
        ((1, 50), 3, ("x (stretched)", "y")),
        ((4, 1), 1 / 4, ("x", "y")),
    ],
)
def test_a_slender_body_is_stretched_and_says_so(upper, shown, names):
    record = made_up(domain=mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), upper], (4, 4)))
    record.readings = None  # Sensors would be zoomed to.
    figure = Maps(record).figure(reconstruction_panels(record, "c"))
    figure.draw_without_rendering()
    axes = figure.axes[0]
    assert axes.bbox.height / axes.bbox.width == pytest.approx(shown)
    assert (axes.get_xlabel(), axes.get_ylabel()) == names
