"""The variables of a classic netCDF file. Version 4 is HDF5."""

from collections.abc import Iterator
from functools import partial

from tnkf_graph.recordings.detection import Format, Source, parsing
from tnkf_graph.recordings.packing import ATTRIBUTES, text_of, unpacked
from tnkf_graph.recordings.variables import Variable, check_size


def read(source: Source) -> Iterator[list[Variable]]:
    from scipy.io import netcdf_file

    check_size(source.file.seek(0, 2) // 4, "The file")
    variables = []
    with (
        parsing("netCDF classic", "Save it as netCDF-4."),
        netcdf_file(source.path, mmap=False) as file,
    ):
        for name, stored in file.variables.items():
            given = {key: getattr(stored, key) for key in ATTRIBUTES if hasattr(stored, key)}
            load = partial(unpacked, name, stored.data, given, source.notes)
            unit = text_of(getattr(stored, "units", ""))
            is_numeric = stored.data.dtype.kind in "iuf"
            variables.append(Variable(name, stored.shape, load if is_numeric else None, unit=unit))
    yield variables


FORMAT = Format(read, rb"CDF[\x01\x02\x05]")
