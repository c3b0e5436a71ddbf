# The public names. lazy_loader reads this file when the package is imported, and so do editors.
from .convert.builders import diagonal_mpo as diagonal_mpo
from .convert.builders import kron_sum_mpo as kron_sum_mpo
from .convert.builders import point_sensors as point_sensors
from .convert.kronecker import kron_mpo as kron_mpo
from .convert.matrices import operator_to_mpo as operator_to_mpo
from .convert.matrices import rows_to_mpo as rows_to_mpo
from .convert.row_kron import row_kron_mpo as row_kron_mpo
from .errors import ApproximationWarning as ApproximationWarning
from .errors import DataWarning as DataWarning
from .errors import DivergenceError as DivergenceError
from .errors import ExtrapolationWarning as ExtrapolationWarning
from .errors import FilterWarning as FilterWarning
from .errors import IndefiniteWarning as IndefiniteWarning
from .errors import InnovationWarning as InnovationWarning
from .errors import MemoryLimitError as MemoryLimitError
from .errors import PoorFitWarning as PoorFitWarning
from .kalman.filter import KalmanFilter as KalmanFilter
from .limits import memory_limit as memory_limit
from .limits import set_memory_limit as set_memory_limit
from .networks.dense import to_dense as to_dense
from .networks.rounding import compress as compress
from .recordings.reading import read_recording as read_recording
from .storage.exporting import export as export
from .storage.saving import load as load
from .storage.saving import save as save
from .views.diagrams.drawing import draw as draw
from .views.diagrams.graph import to_networkx as to_networkx
from .views.paths.comparison import compare_paths as compare_paths
from .views.plots.coefficients import plot_kernel as plot_kernel
from .views.plots.predictions import plot_prediction as plot_prediction
from .views.plots.updates import plot_convergence as plot_convergence
from .views.plots.updates import plot_records as plot_records
from .volterra.full.estimator import VolterraFilter as VolterraFilter
from .volterra.identification import identify as identify
from .volterra.low_rank.estimator import LowRankVolterra as LowRankVolterra

__version__: str
