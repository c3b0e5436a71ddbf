"""`tnkf fit`."""

import contextlib
import copy
from argparse import Namespace
from functools import partial

import numpy as np

from tnkf_graph.cli import data, experiments, interrupts
from tnkf_graph.cli.checkpoints import Checkpoints
from tnkf_graph.cli.messages import say, show_model
from tnkf_graph.cli.parser import MODEL_FLAGS
from tnkf_graph.progress import Bar
from tnkf_graph.storage.saving import save
from tnkf_graph.volterra.base import Progress, VolterraModel
from tnkf_graph.volterra.full.estimator import VolterraFilter

_FREE_WHEN_RESUMING = ("drift", "block", "n_jobs", "screen")


def run(arguments: Namespace) -> None:
    arguments.save = arguments.save or arguments.resume
    model = _model(arguments)
    fitting = _Fitting(model, arguments)
    try:
        with contextlib.closing(fitting.bar):
            (fitting.from_stream if fitting.is_stream else fitting.from_files)()
    except KeyboardInterrupt as interruption:
        with interrupts.shielded():
            outcome = fitting.checkpoints.save(arguments.save)
        if outcome is None:
            when = (
                "while choosing the settings"
                if fitting.is_tuning
                else "before any new step was complete"
            )
            outcome = f"That was {when}, so there is nothing to save. No file was changed."
        raise interrupts.Interruption(
            interrupts.exit_status(interruption), f"Stopped. {outcome}"
        ) from None
    except (ValueError, OSError, MemoryError) as error:
        # A file can be read again, and a stream may not come back.
        with interrupts.shielded(), contextlib.suppress(OSError, MemoryError):
            if outcome := fitting.checkpoints.after_error(keep=fitting.is_stream):
                error.add_note(outcome)
        raise
    with interrupts.shielded():
        save(model, arguments.save)
    show_model(model)
    say(f"Saved the model to {arguments.save}.")


def _model(arguments: Namespace) -> VolterraModel:
    given = {name: vars(arguments)[name] for name in MODEL_FLAGS.values() if name in arguments}
    if arguments.resume is None:
        return VolterraFilter(**given)
    model = data.load_estimator(arguments.resume)
    changed = [
        flag
        for flag, name in MODEL_FLAGS.items()
        if name in given
        and name not in _FREE_WHEN_RESUMING
        and not np.array_equal(given[name], getattr(model, name, ()))
    ]
    if foreign := [flag for flag in changed if not hasattr(model, MODEL_FLAGS[flag])]:
        raise ValueError(
            f"{arguments.resume} holds a {type(model).__name__}, which takes no "
            f"{', '.join(foreign)}. Leave that out."
        )
    if changed and model.__sklearn_is_fitted__():
        raise ValueError(
            f"{', '.join(changed)} cannot change once a model has begun to learn: only --drift, "
            "--block, --jobs and --no-screen can. Leave that out, or fit anew without --resume."
        )
    return model.set_params(**given)


class _Fitting:
    """Feeds the recordings to the model."""

    def __init__(self, model: VolterraModel, arguments: Namespace) -> None:
        self.model, self.arguments, self.bar = model, arguments, Bar()
        self.is_resumed, self.is_tuning = model.__sklearn_is_fitted__(), False
        self.is_stream = arguments.files == ["-"] and not arguments.output_file
        count = len(arguments.files)
        self.sources = experiments.sources(arguments)
        self.columns = arguments.input, arguments.output
        self.names: experiments.Names | None = None
        seen = [0] * count
        if self.is_resumed:
            self.names = model.input_names_, model.output_names_
            self.columns = (
                arguments.input or data.columns_of(model.input_names_),
                arguments.output or data.columns_of(model.output_names_),
            )
            if not arguments.new_record and len(model.rows_seen_) == count:
                seen = list(model.rows_seen_)
            elif not arguments.new_record:
                say(
                    f"The number of experiments was {len(model.rows_seen_)} and is now {count}, "
                    "so the data is taken as new, as with --new-record."
                )
        elif arguments.output is None:
            raise ValueError(f"{arguments.resume} is not fitted yet. Give --input and --output.")
        origin = [rows - source.skip for rows, source in zip(seen, self.sources, strict=True)]
        self.checkpoints = Checkpoints(arguments, origin)

    def from_files(self) -> None:
        inputs, outputs = experiments.read(self.arguments, self.columns, self.names)
        if self.is_resumed:
            new_record = self.arguments.new_record
            self.model.partial_fit(inputs, outputs, new_record=new_record, callback=self._hear)
        else:
            self.model.fit(inputs, outputs, callback=self._hear)

    def from_stream(self) -> None:
        model, new_record, arrange = self.model, self.arguments.new_record, None
        count, (source,) = 0, self.sources

        def hear(progress: Progress) -> None:
            self._hear(progress, before=count)

        for chunk in data.stream(self.arguments, self.columns, source.rows):
            arrange = arrange or experiments.arranger(chunk, self.names)
            if (skip := max(0, source.skip - count)) < len(chunk.u):
                model.partial_fit(*arrange(chunk, skip), new_record=new_record, callback=hear)
                self.checkpoints.offer(partial(copy.copy, copy.copy(model)))
                new_record = False
            count += len(chunk.u)
        experiments.check_skip(source.skip, count, "standard input")
        if not model.__sklearn_is_fitted__() or not model.snapshot().samples:
            raise ValueError(
                f"None of the {count} rows of standard input has an output and all of its lags. "
                "Give more rows, fill the gaps, or shorten --memory."
            )

    def _hear(self, progress: Progress, before: int = 0) -> None:
        self.is_tuning = progress.stage == "tuning"
        if self.is_stream and not self.is_tuning:
            self.bar.show(progress.stage, before + progress.done, None)
        else:
            self.bar.show(progress.stage, progress.done, progress.total)
        if progress.snapshot is not None:
            self.checkpoints.offer(progress.snapshot)
