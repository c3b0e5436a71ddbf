"""`tnkf export`."""

import math
from argparse import Namespace
from pathlib import Path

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
    if (target := Path(arguments.target)).suffix.lower() == ".c":
        numbers = sum(math.prod(shape) for shape in shapes.values())
        say(f"Wrote {target} and {target.with_suffix('.h')}, with {numbers:,} constants.")
        return
    show({name: " x ".join(map(str, shape)) or "1" for name, shape in shapes.items()})
    say(f"Wrote these variables to {arguments.target}.")
