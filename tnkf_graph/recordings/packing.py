"""The attributes by which HDF5 and netCDF files pack values and mark gaps (the CF conventions)."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from tnkf_graph.recordings.notes import Notes, listed, quoted

ATTRIBUTES = (
    *("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"),
    *("valid_min", "valid_max", "valid_range"),
)
_OTHER_SCALING = re.compile(r"scal(e|ing)|gain|slope|offset|yinc", re.IGNORECASE)


def text_of(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def _numbers(attribute: Any) -> Any:
    """The numbers in an attribute, which some programs write as text."""
    values = np.ravel(attribute)
    try:
        return values if values.dtype.kind in "iuf" else values.astype(float)
    except (TypeError, ValueError):
        return np.empty(0)


def unpacked(name: str, stored: Any, attributes: Mapping[str, Any], notes: Notes) -> Any:
    """stored × scale_factor + add_offset, with NaN for what is marked as missing or invalid."""
    others = [
        quoted(key) for key in attributes if key not in ATTRIBUTES and _OTHER_SCALING.search(key)
    ]
    if others and stored.dtype.kind in "iu":
        notes.add(f"{quoted(name)} was read as stored, without its {listed(others)}.")
    given = {key: _numbers(attributes[key]) for key in ATTRIBUTES if key in attributes}
    given = {key: value for key, value in given.items() if value.size}
    if not given or stored.dtype.kind not in "iuf":
        return stored
    marks = np.r_[given.get("_FillValue", []), given.get("missing_value", [])]
    is_gap = np.isin(stored, marks.astype(np.float32) if stored.dtype.char == "f" else marks)
    if text_of(attributes.get("_Unsigned", "")).lower() == "true":
        stored = stored.view(stored.dtype.str.replace("i", "u"))
    elif stored.dtype.kind == "f" or all(
        given[key].dtype.kind != "f" for key in given if key.startswith("valid")
    ):  # limits of another type than packed values are not in their units
        low, high = given.get("valid_range", [-np.inf, np.inf])[:2]
        is_gap |= (stored < given.get("valid_min", [low])[0]) | (
            stored > given.get("valid_max", [high])[0]
        )
    scale, offset = given.get("scale_factor", np.ones(1)), given.get("add_offset", np.zeros(1))
    if stored.ndim == 2 and max(len(scale), len(offset)) == len(stored) < stored.shape[1]:
        scale, offset = scale[:, None], offset[:, None]  # one for each channel, which are rows
    if (scale != 1).any() or offset.any():
        notes.add(f"Unpacked {quoted(name)} with its scale_factor and add_offset.")
    if count := int(is_gap.sum()):
        notes.add(f"{quoted(name)} marks {count:,} of its values as missing.")
    return np.where(is_gap, np.nan, stored.astype(float) * scale + offset)
