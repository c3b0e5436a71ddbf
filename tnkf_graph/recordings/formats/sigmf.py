"""A SigMF recording, from either file of its pair or its archive, as the variable `samples`."""

import os
from collections.abc import Iterator

import numpy as np

from tnkf_graph.recordings.detection import Format, Source, extra, parsing
from tnkf_graph.recordings.variables import Variable, check_size, parted_by_gaps

_PAIR = (".sigmf-meta", ".sigmf-data")


def read(source: Source) -> Iterator[list[Variable]]:
    sigmf = extra("sigmf", "SigMF recordings")
    stem, suffix = os.path.splitext(source.path)
    if suffix == _PAIR[1] and not os.path.exists(stem + _PAIR[0]):
        raise ValueError(f"Its description, {stem}{_PAIR[0]}, is missing. Keep the two together.")
    with parsing("SigMF"):
        recording = sigmf.fromfile(source.path)
        kind = recording.get_global_field("core:datatype")
        check_size(4 * len(recording) * recording.num_channels, "The samples")
        # read_samples() would round doubles to single precision.
        samples = np.array(recording[:]) if "f64" in kind else recording.read_samples()
        rate = recording.get_global_field("core:sample_rate")
        starts = [capture["core:sample_start"] for capture in recording.get_captures()[1:]]
    if "f" not in kind:
        source.notes.add("The integer samples were scaled so that full scale is 1.")
    if starts:
        source.notes.add(
            f"A gap was put between each of the {len(starts) + 1} captures and the next."
        )
        samples = parted_by_gaps(np.split(samples, starts))
    yield [Variable.holding("samples", samples, upright=True, clock=1 / rate if rate else None)]


FORMAT = Format(read, suffixes=(*_PAIR, ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"))
