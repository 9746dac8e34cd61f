"""PDE inverse problems on DOLFINx by sequential subspace optimisation.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that
``femsesop.core`` and ``femsesop --help`` work without DOLFINx.
"""

from importlib import import_module
from typing import Any

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name in __all__ and name not in import_module("femsesop.core").__all__:
        import_module("femsesop._install").check_installation()
    globals()[name] = _load(name)
    return globals()[name]
