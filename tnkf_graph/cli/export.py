"""`tnkf export`."""

from argparse import Namespace

from tnkf_graph.cli.messages import say, show
from tnkf_graph.storage.exporting import export
from tnkf_graph.storage.saving import load


def run(arguments: Namespace) -> None:
    shapes = export(
        load(arguments.model),
        arguments.target,
        orders=arguments.orders,
        cores=not arguments.no_cores,
        covariance=arguments.covariance,
    )
    show({name: " x ".join(map(str, shape)) or "1" for name, shape in shapes.items()})
    say(f"Wrote these variables to {arguments.target}.")
