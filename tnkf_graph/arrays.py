"""Checks that turn what users pass into float64 arrays and counts, or say what is wrong."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
Mask: TypeAlias = NDArray[np.bool]

EPS = float(np.finfo(float).eps)


def real_array(value: Any, name: str, *, missing: bool = False) -> Array:
    """`value` as finite float64. With `missing`, NaN and masked entries come back as NaN."""
    array = value if type(value) is np.ndarray and value.dtype == float else _floats(value, name)
    if np.isfinite(array).all():
        return array
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.any():
        where = tuple(int(i) for i in np.argwhere(bad)[0])
        what = "an infinite value" if np.isinf(array[where]) else "NaN"
        place = f" at index {where}" if where else ""
        remedy = "Correct it, or mark it as missing with NaN" if missing else "It must be finite"
        raise ValueError(f"{name} has {what}{place}. {remedy}.")
    return array


def _floats(value: Any, name: str) -> Array:
    if hasattr(value, "toarray"):
        raise ValueError(f"{name} is sparse, which is not supported. Give {name}.toarray().")
    try:
        if hasattr(value, "to_numpy") and not np.iscomplexobj(np.asarray(value)):
            value = value.to_numpy(dtype=float, na_value=np.nan)
        array = np.ma.asarray(value) if _may_be_masked(value) else np.asarray(value)
        if not np.iscomplexobj(array):
            return np.asarray(np.ma.filled(array.astype(float), np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    raise ValueError(
        f"{name} is complex. Complex data not supported: "
        "give the real and imaginary parts as separate channels."
    )


def _may_be_masked(value: Any) -> bool:
    parts = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(part, np.ma.MaskedArray) for part in parts)


def whole_number(value: Any, name: str, *, least: int = 1) -> int:
    """`value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(name + f" must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def non_negative(value: Any, name: str) -> float:
    """`value` as a finite float of at least 0."""
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(name + f" must be a finite number of at least 0, not {value!r}.")
    return float(value)


def site_sizes(dims: Any) -> tuple[int, ...]:
    """The sizes n₁ … n_d of a state's sites."""
    sizes = tuple(dims) if isinstance(dims, Iterable) else ()
    if not sizes:
        raise ValueError(f"dims must list the size of each site, such as [6, 6, 6], not {dims!r}.")
    return tuple(whole_number(size, "Each entry of dims") for size in sizes)
