"""A small recording, and settings that spare the tests any tuning."""

import io

import numpy as np

import tnkf_graph as tn
from tnkf_graph.storage.csv_writer import write_csv
from tnkf_graph.volterra.systems import two_channel_system

NAMES = "--input a,b --output y,z"
SETTINGS = {"degree": 2, "memory": 3, "scale": 0.5, "decay": 0.9, "prior": 1.0, "noise": 0.05}
FIXED = " ".join(f"--{name} {value}" for name, value in SETTINGS.items())


def signals(count=300, seed=0):
    return two_channel_system(count, seed)


def write_rig(path, u, y):
    write_csv(path, ["a", "b", "y", "z"], np.hstack([u, y]))


def after_compiling(err):
    """Standard error without the note that an empty numba cache adds."""
    return "".join(line for line in err.splitlines(True) if "first start compiles" not in line)


def library_model(**changes):
    return tn.VolterraFilter(**SETTINGS | changes)


class Trickle(io.BytesIO):
    """A pipe that gives a few rows at a time."""

    def read1(self, size=-1):
        return super().read1(3000)

    def read(self, size=-1):
        return super().read(3000)
