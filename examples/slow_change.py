"""A low-rank model follows an amplifier stage whose saturation tightens as it ages."""

import copy
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import tnkf_graph as tn

samples, chunk = (2000 if "--small" in sys.argv else 20_000), 200
rng = np.random.default_rng(0)


def stage(hardness):
    u = rng.uniform(-1, 1, len(hardness))
    z = signal.lfilter([1.0, 0.5], 1, u)
    y = signal.lfilter([0.4], [1, -0.6], np.tanh(hardness * z) / hardness)
    return u, y + 0.003 * rng.standard_normal(len(y))


new = tn.LowRankVolterra(degree=7, memory=2, feedback=1, rank=1).fit(*stage(np.full(1500, 0.8)))
u, y = stage(np.linspace(0.8, 1.6, samples))
warnings.simplefilter("ignore", tn.InnovationWarning)  # the model without drift does fall behind
warnings.simplefilter("ignore", tn.ExtrapolationWarning)

for drift in (0.0, 1e-7):
    model, errors = copy.copy(new).set_params(drift=drift), []
    for start in range(0, samples, chunk):
        part = slice(start, start + chunk)
        errors.append(np.sqrt(np.mean((model.predict(u[part], y[part][:2]) - y[part]) ** 2)))
        model.partial_fit(u[part], y[part], new_record=start == 0)
    print(f"drift={drift:g}: the last chunk is predicted to {errors[-1]:.4f}; the noise is 0.003")
    plt.semilogy(range(0, samples, chunk), errors, label=f"drift={drift:g}")

plt.gca().set(xlabel="sample", ylabel="free-run RMSE on the next chunk")
plt.legend()
plt.gcf().set_size_inches(7, 3)
plt.savefig("slow_change.png", dpi=110, bbox_inches="tight")
