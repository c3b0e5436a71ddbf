"""Tensor network Kalman filters, and Volterra system identification with error bars."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tnkf_graph.convert.kronecker import kron_mpo as kron_mpo

__version__ = "0.1.0"

# Names are imported on first use, so that `tnkf --help` does not wait for quimb.
_EXPORTS = {
    "convert.builders": ["diagonal_mpo", "kron_sum_mpo", "point_sensors"],
    "convert.kronecker": ["kron_mpo"],
    "convert.matrices": ["operator_to_mpo", "rows_to_mpo"],
    "convert.row_kron": ["row_kron_mpo"],
    "errors": [
        "ApproximationWarning",
        "DataWarning",
        "DivergenceError",
        "FilterWarning",
        "IndefiniteWarning",
        "InnovationWarning",
        "MemoryLimitError",
    ],
    "files.export": ["export"],
    "files.recording": ["read_recording"],
    "files.saving": ["load", "save"],
    "kalman.filter": ["KalmanFilter"],
    "limits": ["memory_limit", "set_memory_limit"],
    "networks.dense": ["to_dense"],
    "networks.rounding": ["compress"],
    "views.comparison": ["compare_paths"],
    "views.diagram": ["draw"],
    "views.graph": ["to_networkx"],
    "views.plots": ["plot_convergence", "plot_kernel", "plot_prediction", "plot_records"],
    "volterra.estimator": ["VolterraFilter"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
