"""Small filters and estimators with every part of their state in use, and ways to alter a file.

`python -m tests.storage.saved_models` adds the files of the present format to saved/. It never
replaces one: they stand for the files that users hold.
"""

import io
import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import tnkf_graph as tn
from tests.support import FORMS
from tnkf_graph.storage.saving import VERSION

SAVED = Path(__file__).with_name("saved")
DIMS = (2, 3, 2)


def wave(seed, *shape):
    """Irregular numbers from a formula, since NumPy may change its random streams."""
    count = np.arange(np.prod(shape, dtype=int))
    return np.sin(0.7 * (count + seed) ** 2 + seed).reshape(shape)


def rows(seed, count=2):
    return [wave(seed + 31 * site, count, size) for site, size in enumerate(DIMS)]


def site_priors():
    return [np.eye(size) + 0.3 for size in DIMS]


def advance(kf, seed):
    kf.update(rows(seed), wave(seed + 5, 2, kf.outputs), noise=0.5)
    kf.predict(0.9, [0.1 * site_priors()[0], *site_priors()[1:]])


def busy_filter(form):
    """Two covariances, a Kronecker prior, an offset, records, history and a pending move."""
    kf = tn.KalmanFilter(
        DIMS, 3, site_priors(), wave(1, 12, 3), form, keep_history=True, record=True
    )
    advance(kf, 2)
    kf.update(rows(3), [[0.1, np.nan, 0.3], [0.2, 0.4, -0.5]], noise=0.5)
    kf.predict(0.8, site_priors(), control=wave(4, 12))
    return kf


def signals(seed, count):
    u = wave(seed, count, 2)
    y = np.column_stack([u[:, 0] * np.roll(u[:, 1], 1), u[:, 1] + 0.3 * u[:, 0] ** 2])
    y += 0.05 * wave(seed + 9, count, 2)
    return pd.DataFrame(u, columns=["pump", "valve"]), pd.DataFrame(y, columns=["level", "°C"])


def busy_estimator(form, **parameters):
    """Names, feedback, drift, two noise levels and a block that is half full."""
    fixed = {"scale": 0.5, "decay": 0.9, "prior": 1.0, "noise": [0.01, 0.02], "drift": 1e-4}
    model = tn.VolterraFilter(2, 2, 1, form=form, block=8, **fixed | parameters)
    return model.fit(*signals(1, 21))


def filter_numbers(kf):
    """What a filter says as it is, and after one more step."""
    numbers = {"observed": kf.observe(rows(7))[0], "variance": kf.total_variance()}
    advance(kf, 8)
    mean, variance = kf.smooth()[0].entries(slice(0, 12, 5))
    return numbers | {"likelihood": kf.log_likelihood, "smoothed": mean, "spread": variance}


def estimator_numbers(model):
    u = signals(2, 3)[0]
    mean, std = model.predict(u, return_std=True)
    model.partial_fit(*signals(3, 9))
    return {"mean": mean, "std": std, "continued": model.predict(u), "kernel": model.kernel(1)}


KINDS = {
    "filter": (busy_filter, filter_numbers),
    "estimator": (busy_estimator, estimator_numbers),
}


def npy_bytes(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def npy_header(shape):
    buffer = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


def members_of(path):
    """The description, and the bytes of every other member."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return json.loads(members.pop("model.json")), members


def write_members(path, metadata, members, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in (members | {"model.json": json.dumps(metadata)}).items():
            archive.writestr(name, content)
    return path


if __name__ == "__main__":
    warnings.simplefilter("error")
    for kind, (build, numbers) in KINDS.items():
        for form in FORMS:
            path = SAVED / f"v{VERSION}-{kind}-{form}.tnkf"
            if not path.exists():
                tn.save(model := build(form), path)
                expected = {key: np.asarray(x).tolist() for key, x in numbers(model).items()}
                path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
