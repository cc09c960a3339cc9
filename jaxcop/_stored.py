"""The old names of classes. A pickle names a class by the module that held it at the time."""

import sys
import types

from ._models.base import Margin, TailDependence
from ._results.interval import Bounds

_OLD_NAMES: dict[str, type] = {
    "_copulas.base.Margin": Margin,
    "_copulas.base.TailDependence": TailDependence,
    "_estimation.intervals.Allowance": types.SimpleNamespace,
    "_measures.pickands._Triangle": Bounds,
}


def restore_old_names() -> None:
    """Put each class where a pickle will look for it, in an empty module if that is gone."""
    for path, cls in _OLD_NAMES.items():
        module, _, name = f"{__package__}.{path}".rpartition(".")
        setattr(sys.modules.setdefault(module, types.ModuleType(module)), name, cls)
