"""Tensor network Kalman filters, and Volterra system identification with error bars."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors and type checkers, which cannot follow __getattr__
    from tnkf_graph.convert.builders import diagonal_mpo as diagonal_mpo
    from tnkf_graph.convert.builders import kron_sum_mpo as kron_sum_mpo
    from tnkf_graph.convert.builders import point_sensors as point_sensors
    from tnkf_graph.convert.kronecker import kron_mpo as kron_mpo
    from tnkf_graph.convert.matrices import operator_to_mpo as operator_to_mpo
    from tnkf_graph.convert.matrices import rows_to_mpo as rows_to_mpo
    from tnkf_graph.convert.row_kron import row_kron_mpo as row_kron_mpo
    from tnkf_graph.errors import ApproximationWarning as ApproximationWarning
    from tnkf_graph.errors import DataWarning as DataWarning
    from tnkf_graph.errors import DivergenceError as DivergenceError
    from tnkf_graph.errors import FilterWarning as FilterWarning
    from tnkf_graph.errors import IndefiniteWarning as IndefiniteWarning
    from tnkf_graph.errors import InnovationWarning as InnovationWarning
    from tnkf_graph.errors import MemoryLimitError as MemoryLimitError
    from tnkf_graph.kalman.filter import KalmanFilter as KalmanFilter
    from tnkf_graph.limits import memory_limit as memory_limit
    from tnkf_graph.limits import set_memory_limit as set_memory_limit
    from tnkf_graph.networks.dense import to_dense as to_dense
    from tnkf_graph.networks.rounding import compress as compress
    from tnkf_graph.recordings.reading import read_recording as read_recording
    from tnkf_graph.storage.exporting import export as export
    from tnkf_graph.storage.saving import load as load
    from tnkf_graph.storage.saving import save as save
    from tnkf_graph.views.diagrams.drawing import draw as draw
    from tnkf_graph.views.diagrams.graph import to_networkx as to_networkx
    from tnkf_graph.views.paths.comparison import compare_paths as compare_paths
    from tnkf_graph.views.plots.figures import plot_convergence as plot_convergence
    from tnkf_graph.views.plots.figures import plot_kernel as plot_kernel
    from tnkf_graph.views.plots.figures import plot_prediction as plot_prediction
    from tnkf_graph.views.plots.figures import plot_records as plot_records
    from tnkf_graph.volterra.estimator import VolterraFilter as VolterraFilter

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
    "storage.exporting": ["export"],
    "recordings.reading": ["read_recording"],
    "storage.saving": ["load", "save"],
    "kalman.filter": ["KalmanFilter"],
    "limits": ["memory_limit", "set_memory_limit"],
    "networks.dense": ["to_dense"],
    "networks.rounding": ["compress"],
    "views.paths.comparison": ["compare_paths"],
    "views.diagrams.drawing": ["draw"],
    "views.diagrams.graph": ["to_networkx"],
    "views.plots.figures": ["plot_convergence", "plot_kernel", "plot_prediction", "plot_records"],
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
