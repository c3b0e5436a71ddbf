"""`tnkf identify`."""

import warnings
from argparse import Namespace

from tnkf_graph.cli import experiments, interrupts
from tnkf_graph.cli.messages import say, show_model
from tnkf_graph.errors import FilterWarning
from tnkf_graph.storage.saving import save
from tnkf_graph.views.validating import validate
from tnkf_graph.volterra.identification import identify
from tnkf_graph.volterra.validation.verdict import from_training


def run(arguments: Namespace) -> None:
    try:
        u, y = experiments.read(arguments, (arguments.input, arguments.output))
        with interrupts.interruptible() as stops:
            model = identify(u, y, arguments.effort, arguments.n_jobs, screen=arguments.screen)
    except KeyboardInterrupt as interruption:
        raise interrupts.Interruption(
            interrupts.exit_status(interruption),
            "Stopped. That was before there was a model to save. No file was changed.",
        ) from None
    with interrupts.shielded():
        save(model, arguments.save)
    show_model(model)
    print()
    for output in range(len(model.output_names_)):
        print(from_training(model.snapshot(), output).headline)
    if stops:
        outcome = f"Stopped. Saved the best model so far to {arguments.save}."
        raise interrupts.Interruption(stops[0], outcome)
    say(f"Saved the model to {arguments.save}. `tnkf predict` judges it on other data.")
    if arguments.html:
        from tnkf_graph.views.report import write_report

        # The search has told all that there is to tell of this data.
        with warnings.catch_warnings(action="ignore", category=FilterWarning):
            write_report(model, arguments.html, validate(model, u, y), is_training=True)
        say(f"Wrote the report to {arguments.html}.")
