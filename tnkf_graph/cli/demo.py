"""`tnkf demo`."""

import contextlib
from argparse import Namespace

from tnkf_graph.cli.data import labelled
from tnkf_graph.cli.messages import say, show
from tnkf_graph.cli.scores import in_words, scores
from tnkf_graph.progress import Bar
from tnkf_graph.views.plots.predictions import plot_prediction
from tnkf_graph.volterra.full.estimator import VolterraFilter
from tnkf_graph.volterra.systems import two_channel_system

_TRAINING, _TEST, _DRAWN = 600, 1000, 150
_NOISE = 0.02
_MEMORY = 3


def run(arguments: Namespace) -> None:
    say(f"Identifying a simulated cubic system, 2 inputs and 2 outputs, from {_TRAINING} samples.")
    u, y = two_channel_system(_TRAINING, seed=0, noise=_NOISE)
    inputs, outputs = ["u1", "u2"], ["y1", "y2"]
    model = VolterraFilter(degree=3, memory=_MEMORY, form="downdate")
    with contextlib.closing(Bar()) as bar:
        model.fit(
            labelled(u, inputs),
            labelled(y, outputs),
            callback=lambda progress: bar.show(progress.stage, progress.done, progress.total),
        )
    show(model.summary())

    u, y = two_channel_system(_TEST, seed=1, noise=_NOISE)
    mean, std, y = (part[_MEMORY - 1 :] for part in (*model.predict(u, return_std=True), y))
    print(f"\nTest error on new data, whose noise alone gives an RMSE of {_NOISE}:")
    show(in_words(outputs, scores(mean, std, y)))
    plot_prediction(mean[:_DRAWN], std[:_DRAWN], y[:_DRAWN], outputs, arguments.plot)
    print(f"\nThe picture is in {arguments.plot}. For your own data, see `tnkf fit --help`.")
