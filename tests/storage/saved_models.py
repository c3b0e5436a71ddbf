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


def long_signals(integrating):
    u, y = signals(1, 220)
    if integrating:
        y = 0.01 * y + np.cumsum(u.to_numpy() ** 2 - 0.5 + u.to_numpy()[:, ::-1], axis=0)
    return u, y


def busy_low_rank(structure):
    """Names, drift, and a stream whose filter has taken steps."""
    u, y = long_signals(integrate := structure == "integrating")
    model = tn.LowRankVolterra(2, 2, 1, 2, integrate=integrate, drift=1e-6, block=8)
    return model.fit(u[:150], y[:150]).partial_fit(u[150:200], y[150:200])


def low_rank_numbers(model):
    u, y = (signal[200:] for signal in long_signals(model.integrate))
    mean, std = model.predict(u[:6], y[:2], return_std=True)
    numbers = {"mean": mean, "std": std, "forecast": model.forecast(u[:3])}
    return numbers | {"continued": model.partial_fit(u, y).predict(u[:6], y[:2])}


def radio(seed, count):
    u = wave(seed, count) + 1j * wave(seed + 400, count)
    return u, u - 0.1j * u * np.abs(u) ** 2 + 0.2 * np.roll(u, 1) + 0.02 * wave(seed + 9, count)


def busy_baseband(form):
    fixed = {"scale": 0.5, "decay": 0.9, "prior": 1.0, "noise": 0.01, "drift": 1e-4}
    return tn.VolterraFilter(3, 2, form=form, block=8, **fixed).fit(*radio(1, 21))


def baseband_numbers(model):
    u = radio(2, 3)[0]
    mean, std = model.predict(u, return_std=True)
    model.partial_fit(*radio(3, 9))
    return {"mean": mean.view(float), "std": std, "continued": model.predict(u).view(float)}


# What each kind of file in saved/ holds, what it must give, and its variants.
FILED = {kind: (*pair, FORMS) for kind, pair in KINDS.items()} | {
    "lowrank": (busy_low_rank, low_rank_numbers, ("stable", "integrating")),
    "baseband": (busy_baseband, baseband_numbers, ("sqrt",)),
}


def numbers_of(path, model):
    return FILED[path.name.split("-")[1]][1](model)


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
    for kind, (build, numbers, variants) in FILED.items():
        for variant in variants:
            path = SAVED / f"v{VERSION}-{kind}-{variant}.tnkf"
            if not path.exists():
                tn.save(model := build(variant), path)
                expected = {key: np.asarray(x).tolist() for key, x in numbers(model).items()}
                path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
