import pytest

from femsesop.fem.algebra import _choice


@pytest.fixture
def multigrid(monkeypatch):
    """The automatic choice treats every mesh as a large one."""
    for limits in (_choice._DIRECT_LIMIT, _choice._DIRECT_LIMIT_FOR_FEW_SOLVES):
        for dimension in (2, 3):
            monkeypatch.setitem(limits, dimension, 0)
