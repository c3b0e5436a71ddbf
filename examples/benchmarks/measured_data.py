"""The recordings that the benchmarks use, with their published splits.

docs/measured-data.md says where to get each, and whom to credit.
"""

from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

import tnkf_graph as tn


class Data(NamedTuple):
    """A training record, and named test records, each as (u, y)."""

    train: tuple
    tests: dict


def wiener_hammerstein(folder: Path) -> Data:
    file = folder / "wiener_hammerstein" / "WienerHammerBenchmark.csv"
    both = _read(file, "uBenchMark", "yBenchMark")
    return Data(_rows(both, 5200, 105200), {"test": _rows(both, 105200, 184000)})


def silverbox(folder: Path) -> Data:
    both = _read(folder / "silverbox" / "SNLS80mV.csv", "V1", "V2")
    tests = {
        "multisine": _rows(both, 105712, 127400),
        "arrow": _rows(both, 100, 40575),
        "arrow within the training range": _rows(both, 100, 32100),
    }
    return Data(_rows(both, 40650, 105712), tests)


def power_amplifier(folder: Path) -> Data:
    folder = folder / "power_amplifier"
    train, test = (
        _read(folder / f"{part}_input.csv", "I,Q", "I,Q", output_file=folder / f"{part}_output.csv")
        for part in ("train", "test")
    )
    return Data(train, {"test": test})


def tanks(folder: Path) -> Data:
    file = folder / "cascaded_tanks" / "dataBenchmark.csv"
    return Data(_read(file, "uEst", "yEst"), {"test": _read(file, "uVal", "yVal")})


def bouc_wen(folder: Path) -> Data:
    folder, tests = folder / "bouc_wen", {}
    for name in ("multisine", "sinesweep"):
        u, y = f"uval_{name}", f"yval_{name}"
        tests[name] = _read(folder / f"{u}.mat", u, y, output_file=folder / f"{y}.mat")
    with h5py.File(folder / "train.h5") as file:
        return Data(tuple(file["multisine"][name][:].reshape(-1, 1) for name in "uy"), tests)


def coupled_drives(folder: Path, number: int) -> Data:
    both = _read(folder / "coupled_drives" / "DATAUNIF.csv", f"u1{number}", f"z1{number}")
    return Data(_rows(both, 0, 400), {"test": _rows(both, 400, None)})


def emps(folder: Path) -> Data:
    files = (folder / "emps" / f"DATA_EMPS{ending}.mat" for ending in ("", "_PULSES"))
    train, test = (_read(file, "vir", "qm") for file in files)
    return Data(train, {"test": test})


def buck(folder: Path) -> Data:
    files = (folder / "buck" / f"buck_{part}.csv" for part in ("id", "valid"))
    train, test = (_read(file, "input", "y") for file in files)
    return Data(train, {"test": test})


def tanks_gp(folder: Path) -> Data:
    def table(name):
        return np.loadtxt(folder / "tanks_gp" / f"{name}_cascaded.csv", delimiter=",")

    return Data((table("X"), table("y")), {"test": (table("Xtest"), table("ytest")[32:])})


def _read(file, inputs, outputs, **options):
    recording = tn.read_recording(file, inputs, outputs, **options)
    return recording.u, recording.y


def _rows(record, start, stop):
    return tuple(signal[start:stop] for signal in record)
