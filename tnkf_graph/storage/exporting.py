"""Kernels and cores as plain arrays, for NumPy, MATLAB and Octave; or a model as C."""

import contextlib
import os
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np
import scipy.io

from tnkf_graph.arrays import whole_number
from tnkf_graph.errors import DataWarning, MemoryLimitError, option, warn
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.limits import format_size
from tnkf_graph.networks.chains import read_chain
from tnkf_graph.storage.archive import write_array
from tnkf_graph.storage.atomic import atomic_write
from tnkf_graph.storage.c_source import write_c
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.full.estimator import VolterraFilter
from tnkf_graph.volterra.full.polynomial import SumOfPowers
from tnkf_graph.volterra.low_rank.estimator import LowRankVolterra

Variables: TypeAlias = dict[str, Any]

_MOST_AXES = 32
_LARGEST_MAT_VARIABLE = 2**31 - 1024


class _TooLargeForFormat(ValueError):
    pass


class _Part(NamedTuple):
    name: str
    build: Callable[[], Variables]
    is_optional: bool = False


class _Contents(NamedTuple):
    """All that differs between the things that can be exported.

    Attributes:
        kf: The filter whose state is the mean, if there is one.
        compact: A form of the mean that stays small when kernels and cores do not.
        highest: The last kernel that is written unasked, if that is not the last of all.
    """

    kf: KalmanFilter | None
    mean: Callable[[], Any]
    compact: _Part | None = None
    highest: int | None = None


def export(
    model_or_filter: VolterraModel | KalmanFilter,
    path: str | os.PathLike[str],
    *,
    orders: int | Iterable[int] | None = None,
    cores: bool = True,
    covariance: bool = False,
) -> dict[str, tuple[int, ...]]:
    """Write kernels and cores to a .npz or .mat file, and return each variable's shape.

        export(model, "rig.mat", orders=[1, 2])
        export(model, "rig.c")  # the free run in C99, with the header rig.h

    What is too large and was not asked for by name is left out, with a `DataWarning`, and is
    listed in the variable `left_out`. The file cannot be loaded as a model: use `save` for that.

    Args:
        model_or_filter: A fitted Volterra model, or a `KalmanFilter`, which has no kernels.
        path: A name that ends in .npz, .mat or .c. The file is written whole or not at all.
        orders: The kernels to write. By default, all that fit within the memory limit.
        cores: Write the cores of the mean.
        covariance: Write the cores of the covariance, which are far larger.
    """
    if not isinstance(model_or_filter, VolterraModel | KalmanFilter):
        raise TypeError(
            "export takes a LowRankVolterra, a VolterraFilter or a KalmanFilter and then the path, "
            f"not {type(model_or_filter).__name__}."
        )
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat", ".c"):
        raise ValueError(
            f"Cannot tell a format from {os.fspath(path)!r}. End the name with .npz or .mat, "
            "or with .c."
        )
    if suffix == ".c":
        if isinstance(model_or_filter, KalmanFilter):
            raise ValueError("Only a Volterra model can be written as C. Export to .npz or .mat.")
        if orders is not None or covariance or not cores:
            chosen = option("orders") + ", " + option("cores", flag="--no-cores") + " and "
            raise ValueError(
                "C holds the whole model. " + chosen + option("covariance") + " are for arrays."
            )
        return write_c(model_or_filter.snapshot(), path)
    parts = _parts(model_or_filter, orders, cores, covariance)
    shapes, left_out, reason = {}, [], None
    with atomic_write(path) as file, (_mat if suffix == ".mat" else _npz)(file) as write:
        # One part at a time, so that only one has to fit in memory.
        for name, build, optional in parts:
            try:
                shapes.update(_written(build(), write))
            except (MemoryLimitError, _TooLargeForFormat) as error:
                if not optional:
                    raise
                left_out.append(name)
                reason = reason or str(error)
        shapes.update(_written({"left_out": np.array(left_out, dtype=str)}, write))
    if left_out:
        warn(DataWarning(f"Left out of {os.fspath(path)}: {', '.join(left_out)}. {reason}"))
    return shapes


def _contents(source: Any) -> _Contents:
    if isinstance(source, KalmanFilter):
        return _Contents(source, lambda: source.mean)
    if isinstance(source, LowRankVolterra):
        # Its degree may be high, so the branches stand in for the kernels beyond the third.
        return _Contents(None, source.to_mps, _Part("branches", partial(_branches, source)), 3)
    kf = source.filter_
    compact = _Part("stored_rows", partial(_stored_rows, source), True)
    return _Contents(kf, lambda: kf.mean, compact if kf.form == "sqrt" else None)


def _parts(source: Any, orders: Any, cores: bool, covariance: bool) -> list[_Part]:
    (kf, mean, compact, highest), parts = _contents(source), []
    if isinstance(source, VolterraModel):
        parts.append(_Part("description", partial(_description, source)))
        usual = range(min(highest or source.degree_, source.degree_) + 1)
        if (inputs := source.snapshot().inputs).is_complex and orders is None:
            usual = range(0)
        elif orders is not None:
            inputs.require_real("A Volterra kernel", "Leave out " + option("orders") + ".")
        for order in _checked_orders(usual if orders is None else orders, source.degree_):
            parts.append(_Part(f"kernel_{order}", partial(_kernel, source, order), orders is None))
    elif orders is not None:
        raise ValueError("A KalmanFilter has no kernels. Leave out " + option("orders") + ".")
    elif not (cores or covariance):
        raise ValueError("Without its cores, a KalmanFilter has nothing to export.")
    if compact is not None and (cores or not compact.is_optional):
        parts.append(compact)
    if kf is not None:
        parts.append(_Part("dims", lambda: {"dims": np.array(kf.dims)}))
    if cores:
        parts.append(_Part("mean_core", lambda: _cores("mean_core", mean()), kf is not source))
    if covariance:
        if kf is None:
            kind = type(source).__name__
            raise ValueError(
                f"A {kind} keeps no covariance of kernels. Leave out " + option("covariance") + "."
            )
        parts.append(_Part("covariance_core", lambda: _cores("covariance_core", kf.covariance)))
    return parts


def _branches(model: LowRankVolterra) -> Variables:
    """In y's own units, as its cores are."""
    fit, variables, identity = model.snapshot(), {}, np.eye(1 + len(model.regressor_names_))
    for output, (branches, columns) in enumerate(fit.parts):
        variables[f"filters_{output}"] = branches.filters @ identity[columns]
        variables[f"curves_{output}"] = curves = branches.series * fit.moments.output_std[output]
        curves[0, 0] = fit.moments.output_mean[output]
    return variables


def _checked_orders(orders: Any, degree: int) -> list[int]:
    given = orders if isinstance(orders, Iterable) else [orders]
    chosen = sorted({whole_number(order, "Each order", least=0) for order in given})
    if chosen and chosen[-1] > degree:
        raise ValueError(f"A model of degree {degree} has no kernel of order {chosen[-1]}.")
    return chosen


def _description(model: VolterraModel) -> Variables:
    fit = model.snapshot()
    full, ones = isinstance(model, VolterraFilter), np.ones_like(fit.noise)
    return {
        "degree": np.array(model.degree_),
        "memory": np.array(model.memory_),
        "feedback": np.array(model.feedback_),
        "delay": np.array(model.delay_),
        "input_names": np.array(model.input_names_),
        "output_names": np.array(model.output_names_),
        "regressor_names": np.array(model.regressor_names_),
        "noise": model.noise_,
        "regressor_offsets": fit.regressors.offsets,
        "regressor_weights": fit.regressors.weights,
        "output_offsets": fit.scaling.output_mean if full else 0 * ones,
        "output_units": fit.settings.output_unit if full else ones,
    } | (fit.settings.factoring.tables() if fit.inputs.is_complex else {})


def _kernel(model: VolterraModel, order: int) -> Variables:
    if order >= _MOST_AXES:
        raise _TooLargeForFormat(
            f"The kernel of order {order} has more than {_MOST_AXES} axes. Ask for a lower order."
        )
    return {f"kernel_{order}": np.asarray(model.kernel(order))}


def _stored_rows(model: VolterraFilter) -> Variables:
    """The square-root form's own mean, which stays small when kernels and cores do not."""
    mean = model.snapshot().stored_polynomial
    assert isinstance(mean, SumOfPowers)
    return {
        "stored_rows": mean.stored,
        "stored_row_weights": mean.weights,
        "stored_row_power": np.array(mean.degree),
    }


def _cores(name: str, chain: Any) -> Variables:
    return {f"{name}_{site}": core for site, core in enumerate(read_chain(chain, name)[0])}


def _written(variables: Variables, write: Callable[[Variables], None]) -> dict[str, Any]:
    write(variables)
    return {name: array.shape for name, array in variables.items()}


@contextlib.contextmanager
def _npz(file: BinaryIO) -> Iterator[Callable[[Variables], None]]:
    def write(variables: Variables) -> None:
        for name, array in variables.items():
            write_array(archive, name, array)

    with zipfile.ZipFile(file, "w") as archive:
        yield write


@contextlib.contextmanager
def _mat(file: BinaryIO) -> Iterator[Callable[[Variables], None]]:
    def write(variables: Variables) -> None:
        for name, array in variables.items():
            if array.nbytes > _LARGEST_MAT_VARIABLE:
                raise _TooLargeForFormat(
                    f"{name} takes {format_size(array.nbytes)}, and a .mat variable holds 2 GB. "
                    "Export to .npz."
                )
        # Names become cell arrays, and counts doubles, since MATLAB's integers round quotients.
        converted = {
            name: array.astype(object if array.dtype.kind == "U" else float, copy=False)
            for name, array in variables.items()
        }
        scipy.io.savemat(file, converted, oned_as="column")  # appends, after the first call

    yield write
