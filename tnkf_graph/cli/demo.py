"""`tnkf demo`."""

from argparse import Namespace

from tnkf_graph.cli.data import labelled
from tnkf_graph.cli.messages import say, show, show_model
from tnkf_graph.cli.scores import in_words, scores
from tnkf_graph.views.plots.predictions import plot_prediction
from tnkf_graph.views.validating import validate
from tnkf_graph.volterra.full.estimator import VolterraFilter
from tnkf_graph.volterra.identification import identify
from tnkf_graph.volterra.systems import two_channel_system

_TRAINING, _DRAWN = 1000, 150
_NOISE = 0.02


def run(arguments: Namespace) -> None:
    inputs, outputs = two_channel_system(2 * _TRAINING, seed=0, noise=_NOISE)
    u, y = labelled(inputs, ["u1", "u2"]), labelled(outputs, ["y1", "y2"])
    say(f"Identifying a simulated cubic system, 2 inputs and 2 outputs, from {_TRAINING} samples.")
    model = identify(u[:_TRAINING], y[:_TRAINING], "quick")
    print("identify was given the data and nothing else. It chose:")
    show_model(model)

    validation = validate(model, u[_TRAINING:], y[_TRAINING:])
    (mean, std), measured, names = validation.predicted, validation.measured, model.output_names_
    print(f"\nOn new data, whose noise alone gives an RMSE of {_NOISE}:")
    show(in_words(names, scores(mean, std, measured)))
    print(validation.verdict)
    plot_prediction(mean[:_DRAWN], std[:_DRAWN], measured[:_DRAWN], names, arguments.plot)

    print("\nA Kalman filter on tensor networks can also hold every coefficient of the system:")
    full = VolterraFilter(3, 3, form="downdate", scale=0.5, decay=1.0, prior=1.0, noise=_NOISE**2)
    summary = full.fit(u[:_TRAINING], y[:_TRAINING]).summary()
    show({name: summary[name] for name in ("states", "mean bonds", "covariance bonds")})
    print(f"\nThe picture is in {arguments.plot}. For your own data, see `tnkf identify --help`.")
