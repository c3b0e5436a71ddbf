"""The memory limit that every large allocation is checked against."""

import contextlib
import math
import os
import re
import sys
from functools import cache
from pathlib import Path

import psutil

from tnkf_graph.errors import MemoryLimitError, Message, option

SMALLER_BONDS = "Keep bonds smaller with " + option("max_bond") + " or a looser " + option("tol")

_VARIABLE = "TNKF_MEMORY_LIMIT"
_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_chosen: int | None = None


def memory_limit() -> int:
    """The most bytes that one operation may allocate."""
    if _chosen is not None:
        return _chosen
    setting = os.environ.get(_VARIABLE)
    return _parse_size(setting) if setting else _half_of_usable_memory()


def set_memory_limit(size: float | str | None) -> None:
    """Set the limit, in bytes or as text such as "8GB". None restores the default.

    The default is the environment variable TNKF_MEMORY_LIMIT, or else half of the memory that the
    machine, the container or `ulimit -v` leaves to the process.
    """
    global _chosen
    _chosen = None if size is None else _parse_size(size)


def check_allocation(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that holds `numbers` float64 values at once, if they pass the limit."""
    limit = memory_limit()
    if 8 * numbers > limit:
        raise MemoryLimitError(
            what + f" would take {format_size(8 * numbers)}, and the memory limit is "
            f"{format_size(limit)}. "
            + remedy
            + ", or raise the limit with "
            + Message("tnkf_graph.set_memory_limit or ", "the environment variable ")
            + f"{_VARIABLE}."
        )


def format_size(size: float) -> str:
    """Bytes as people read them. Integers may be too large for a float."""
    digits = math.log10(max(size, 1))
    if digits >= 3 * len(_UNITS):
        return f"about 1e{round(digits)} bytes"
    unit = int(digits // 3)
    return f"{size / 1000**unit:.4g} {_UNITS[unit]}"


def _parse_size(size: float | str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) *([kmgtp]?)(i?)b?", str(size).strip().lower())
    if match is None or float(match[1]) == 0:
        raise ValueError(f"{size!r} is not a memory size. Give bytes, or text such as '8GB'.")
    power = " kmgtp".index(match[2] or " ")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


@cache
def _half_of_usable_memory() -> int:
    usable = psutil.virtual_memory().total
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            usable = min(usable, int(Path(path).read_text()))
    if sys.platform == "linux":
        process = psutil.Process()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            usable = min(usable, cap - process.memory_info().vms)
    return int(usable) // 2
