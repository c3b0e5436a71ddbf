"""The channels of a WAV file, with integer samples scaled to [-1, 1)."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from tnkf_graph.recordings.detection import Format, Source, parsing
from tnkf_graph.recordings.variables import Variable, check_size


def read(source: Source) -> Iterator[list[Variable]]:
    from scipy.io import wavfile

    file, notes = source.file, source.notes
    size = file.seek(0, io.SEEK_END)
    check_size(3 * size // 8, "The audio")
    file.seek(0)
    remedy = "Export it as PCM or floating-point WAV."
    with parsing("WAV", remedy), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # From memory, a header that declares gigabytes cannot make SciPy allocate them.
        rate, samples = wavfile.read(io.BytesIO(file.read()))
    if any("EOF" in str(warning.message) for warning in caught):
        notes.add("The audio is shorter than its header says, and may have been cut short.")
    scaled = "" if samples.dtype.kind == "f" else ", scaled so that full scale is 1"
    notes.add(f"Read audio at {rate} samples a second{scaled}.")
    yield [
        Variable("", samples.shape, lambda: _scaled(samples), upright=True, clock=1 / max(rate, 1))
    ]


def _scaled(samples: Any) -> Any:
    if samples.dtype.kind == "f":
        return samples
    # SciPy puts 24-bit samples in the top of 32 bits, so the container's range is the scale.
    values = samples.astype(np.float64)
    values /= 2.0 ** (8 * samples.dtype.itemsize - 1)
    if samples.dtype.kind == "u":
        values -= 1
    return values


FORMAT = Format(read, rb"(RIFF|RIFX|RF64)....WAVE")
