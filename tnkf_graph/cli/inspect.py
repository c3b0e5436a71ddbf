"""`tnkf inspect`."""

from argparse import Namespace

from tnkf_graph.cli.messages import say, show, show_model
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.kalman.summary import facts
from tnkf_graph.storage.saving import load


def run(arguments: Namespace) -> None:
    model = load(arguments.model)
    if arguments.html:
        from tnkf_graph.views.report import write_report

        write_report(model, arguments.html)
        say(f"Wrote the report to {arguments.html}.")
    elif isinstance(model, KalmanFilter):
        show(facts(model))
    elif model.__sklearn_is_fitted__():
        show_model(model, {"rows seen": ", ".join(map(str, model.rows_seen_))})
    else:
        show({"fitted": "no"} | {name: str(value) for name, value in model.get_params().items()})
