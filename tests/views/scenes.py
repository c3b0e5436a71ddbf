"""Filters that have seen some data, and checks on pictures."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import quimb.tensor as qtn
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import tnkf_graph as tn

AWKWARD_NAME = '<b>$x^$ & "y"'


def used_filter(form="mpo", sites=3, *, rows=2, updates=2, **options):
    """A filter with two outputs, and the arguments of its next update."""
    rng = np.random.default_rng(0)
    kf = tn.KalmanFilter([3] * sites, outputs=2, form=form, **options)

    def measurement():
        factor = rng.standard_normal((rows, 3))
        factor /= np.linalg.norm(factor, axis=1, keepdims=True)
        return [factor] * sites, rng.standard_normal((rows, 2)), 0.5

    for _ in range(updates):
        kf.update(*measurement())
    return kf, measurement()


def equations_of(form="mpo", sites=3, **options):
    kf, measurement = used_filter(form, sites, **options)
    return kf.equations(*measurement)


def tangle():
    """Parallel bonds a and b, a summed hyper-index h, an open leg c and a plain number."""
    rng = np.random.default_rng(0)
    parts = [((2, 3, 4, 5), "abch", "X"), ((2, 3, 5), "abh", "Y"), ((5,), "h", "W"), ((), "", "s")]
    return qtn.TensorNetwork(
        [qtn.Tensor(rng.standard_normal(shape), tuple(inds), tag) for shape, inds, tag in parts]
    )


def texts_of(figure):
    """Every label, after a drawing that fails if one cannot be set."""
    FigureCanvasAgg(figure).draw()
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


def assert_legible(figure):
    """No label of a diagram touches another, or leaves its axis."""
    renderer = FigureCanvasAgg(figure).get_renderer()
    for axis in figure.axes:
        axis.apply_aspect()
        boxes = [(text.get_text(), text.get_window_extent(renderer)) for text in axis.texts]
        assert [(a, b) for (a, one), (b, two) in combinations(boxes, 2) if one.overlaps(two)] == []
        assert [a for a, box in boxes if axis.bbox.count_contains(box.corners()) < 4] == []


def fitted_model(degree=2, **options):
    """Two inputs, two outputs and one lag of feedback. The second of each has an awkward name."""
    rng = np.random.default_rng(0)
    u = pd.DataFrame(rng.standard_normal((120, 2)), columns=["u", AWKWARD_NAME])
    signal = u["u"] + 0.5 * u["u"] * u[AWKWARD_NAME].shift(1, fill_value=0)
    y = pd.DataFrame({"y": signal, "</h3><script>流量": u[AWKWARD_NAME]})
    settings = {"scale": False, "decay": 1.0, "prior": 1.0, "noise": 0.01} | options
    y += 0.1 * rng.standard_normal(y.shape)
    return tn.VolterraFilter(degree, memory=3, feedback=1, **settings).fit(u, y)


@cache
def low_rank_model():
    """The channels of `fitted_model`, with one branch an output."""
    rng = np.random.default_rng(0)
    u = pd.DataFrame(rng.standard_normal((200, 2)), columns=["u", AWKWARD_NAME])
    inner = u["u"] - 0.5 * u[AWKWARD_NAME].shift(1, fill_value=0)
    y = pd.DataFrame({"y": 3 * inner**2, "</h3><script>流量": u["u"] ** 3})
    y += 0.01 * rng.standard_normal(y.shape)
    return tn.LowRankVolterra(3, 2, 1, rank=1, effort="quick", screen=False).fit(u, y)
