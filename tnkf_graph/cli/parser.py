"""The commands and their flags."""

import math
import re
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from tnkf_graph import __version__

# VolterraFilter's parameters, by the flag that sets each.
MODEL_FLAGS = {
    f"--{name.replace('_', '-')}": name
    for name in (
        *("degree", "memory", "feedback", "delay", "form", "prior", "noise", "decay"),
        *("drift", "block", "budget", "scale", "tol", "max_bond"),
    )
} | {"--jobs": "n_jobs", "--no-screen": "screen"}
READER_OPTIONS = (
    "encoding",
    "delimiter",
    "decimal",
    "header",
    "sheet",
    "time",
    "resample",
    "missing",
)
CHECKPOINT = 60.0

_FILES = (
    "CSV, TSV, whitespace, .xlsx, .mat, NumPy, HDF5, Parquet, TDMS, WAV, ...; - is standard input"
)
_PERIOD = re.compile(r"auto|true|-?\d*\.?\d+(e[-+]?\d+)? ?[a-zµ]*", re.IGNORECASE)


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tnkf: error: {message}. See `{self.prog} --help`.\n")


def parse(argv: Sequence[str]) -> Namespace:
    """The arguments. Flags of the model that were not given are absent, and not None."""
    parser = _Parser(
        prog="tnkf",
        description="Identify nonlinear systems from recordings, with error bars.",
        epilog="Start with `tnkf demo`. `tnkf COMMAND --help` lists a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"tnkf {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, add_flags, summary in (
        ("demo", _demo, "identify a simulated system; needs no file"),
        ("identify", _identify, "find the best model for recordings, and save it"),
        ("fit", _fit, "learn a Volterra model of a structure that you give, and save it"),
        ("predict", _predict, "run a model on a recording, and judge it"),
        ("inspect", _inspect, "describe a saved model"),
        ("export", _export, "write a model as C, or its kernels and cores to .npz or .mat"),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        add_flags(commands.add_parser(name, help=summary, description=description))
    if not argv or argv[0] not in commands.choices:
        return parser.parse_args(argv or ["--help"])
    # Only a command's own parser lets files and flags alternate.
    command = commands.choices[argv[0]]
    arguments = command.parse_intermixed_args(_joined(argv[1:]), Namespace(command=argv[0]))
    if arguments.command == "identify" and arguments.output is None:
        command.error("the following arguments are required: --output")
    if arguments.command == "fit" and arguments.resume is None:
        # With feedback, the outputs' own past is enough to learn from.
        needed = ["input"] * (not vars(arguments).get("feedback")) + ["output", "save"]
        missing = [f"--{name}" for name in needed if getattr(arguments, name) is None]
        if missing:
            command.error(f"without --resume, these are required: {', '.join(missing)}")
        if arguments.new_record or arguments.skip is not None:
            command.error("--new-record and --skip need --resume")
    return arguments


def _demo(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--plot", metavar="PNG", default="tnkf-demo.png", help="the picture (%(default)s)"
    )


def _identify(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=f"one per experiment: {_FILES}")
    add("--save", metavar="MODEL", required=True, help="the file to write")
    add("--html", metavar="PAGE", help="write a report with the verdict and the model")
    _data_flags(parser, several=True)
    add = parser.add_argument_group("search").add_argument
    efforts = ("quick", "normal", "thorough")
    add("--effort", choices=efforts, default="normal", help="how long it is (%(default)s)")
    _learning_flags(add)


def _learning_flags(add: Callable[..., object]) -> None:
    add("--no-screen", action="store_false", dest="screen", help="keep gross errors in the data")
    add("--jobs", type=_jobs, dest="n_jobs", metavar="N", help="processes; -1 is one per core (1)")


def _fit(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help=f"one per experiment: {_FILES}")
    parser.add_argument(
        "--save", metavar="MODEL", help="the file to write (with --resume: that one)"
    )
    _data_flags(parser, several=True)

    add = parser.add_argument_group(
        "model",
        "For degree, memory and feedback, lists such as 2,3,5 are searched. Scale, decay, prior "
        "and noise are chosen by cross-validation unless they are given.",
        argument_default=SUPPRESS,
    ).add_argument
    add("--degree", type=_one_or_more(_whole(1)), metavar="D", help="of the polynomial (3)")
    add("--memory", type=_one_or_more(_whole(1)), metavar="M", help="samples of each input (10)")
    add("--feedback", type=_one_or_more(_whole(0)), metavar="Q", help="past outputs fed back (0)")
    add("--delay", type=_one_or_more(_lag), metavar="N", help="dead time; or one per input (0)")
    add("--scale", type=_scale, metavar="GAIN", help="on standardised signals; or auto, or none")
    add("--decay", type=_number, metavar="X", help="each lag's weight over the last, up to 1")
    variances = _one_or_more(_number)
    add("--prior", type=variances, metavar="VAR", help="of a coefficient; or one per output")
    add("--noise", type=variances, metavar="VAR", help="of a measurement; or one per output")
    add("--drift", type=_number, metavar="X", help="share of the prior regained per sample (0)")

    add = parser.add_argument_group("computation", argument_default=SUPPRESS).add_argument
    add("--form", choices=("sqrt", "downdate", "mpo"), help="of the covariance (sqrt)")
    add("--block", type=_whole(1), metavar="N", help="samples per step (100; 25 with drift)")
    add("--budget", type=_whole(1), metavar="N", help="most rows that sqrt stores (2000)")
    add("--tol", type=_number, metavar="X", help="relative error of each rounding (1e-10)")
    add("--max-bond", type=_whole(1), metavar="N", help="cap on every bond (none)")
    _learning_flags(add)

    add = parser.add_argument_group("continuing").add_argument
    add("--resume", metavar="MODEL", help="go on from a saved model; columns default to its own")
    add("--new-record", action="store_true", help="the data does not follow on from the last")
    add("--skip", type=_list(_whole(0)), metavar="N", help="samples of each file already learnt")
    add(
        "--checkpoint",
        type=_number,
        default=CHECKPOINT,
        metavar="SECONDS",
        help="between saves (%(default)g; 0 is never)",
    )


def _predict(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="from `tnkf identify` or `tnkf fit`")
    parser.add_argument("file", metavar="FILE", help=_FILES)
    _data_flags(parser, several=False)
    add = parser.add_argument_group(
        "results", "With --output scores and a verdict are printed, and without it the predictions."
    ).add_argument
    add(
        "--warmup",
        type=_whole(0),
        metavar="N",
        help="measured samples that start the run, and are not scored (the model's longest lag)",
    )
    add("--ahead", type=_whole(1), metavar="K", help="predict from outputs measured K steps before")
    add("--candidates", metavar="COLS", help="other columns, to be tested as missing inputs")
    add("--html", metavar="PAGE", help="write a report that opens with the verdict on this data")
    add("--write", metavar="CSV", help="predictions and standard deviations; - is standard output")
    add("--plot", metavar="PNG", help="a picture with 95%% bands: .png, .svg or .pdf")
    add("--json", action="store_true", help="print one JSON object")


def _inspect(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a saved model or filter")
    parser.add_argument("--html", metavar="PAGE", help="write a report with kernels and networks")


def _export(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a saved model or filter")
    add("target", metavar="FILE", help="a name that ends in .c (with a header), .npz or .mat")
    add("--orders", type=_list(_whole(0)), metavar="LIST", help="kernels (all that fit in memory)")
    add("--no-cores", action="store_true", help="leave out the cores of the mean")
    add("--covariance", action="store_true", help="add the cores of the covariance")


def _data_flags(parser: ArgumentParser, *, several: bool) -> None:
    action, each = ("append", "; repeat it for each FILE") if several else ("store", "")
    columns = "COLS are names, or positions from 0, with commas between. I+jQ is a complex pair."
    add = parser.add_argument_group("data", columns).add_argument
    add(
        "--input", metavar="COLS", help="the inputs" + (", if any" if several else " (the model's)")
    )
    add("--output", metavar="COLS", help="the measured outputs")
    add("--output-file", action=action, metavar="F", help=f"holds the outputs{each}")
    add("--rows", action=action, metavar="A:B", help=f"data rows from 0, without B{each}")
    add("--time", metavar="COL", help="the column of time (found by its name), or none")
    add("--resample", metavar="STEP", help="interpolate at a period such as 0.01 or 10ms, or auto")
    add("--missing", metavar="MARKS", help="more marks of a gap, such as -999,ERR; or none")
    add = parser.add_argument_group("reading", "An error says when one is needed.").add_argument
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--delimiter", metavar="MARK", help="comma, semicolon, tab, space or a character")
    add("--decimal", metavar="MARK", help="point or comma")
    add("--header", metavar="LINE", help="the line with the names, from 1, or none")
    add("--sheet", metavar="NAME", help="a worksheet's name, or its position from 0")


def _joined(argv: Sequence[str]) -> list[str]:
    """argparse would take the value in `--rows -100:` or `--noise -1e-3` for a flag.

    It would also take a file after a bare `--resample` for its period.
    """
    words: list[str] = []
    for word, following in zip(argv, [*argv[1:], ""], strict=False):
        if word == "--resample" and not _PERIOD.fullmatch(following):
            word += "=auto"
        if words and re.fullmatch(r"--[a-z-]+", words[-1]) and re.match(r"-\.?\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not re.fullmatch(r"\s*\d+\s*", text) or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        if int(text) >= 10**18:
            raise ArgumentTypeError(f"{text} is too large to count to")
        return int(text)

    return convert


def _lag(text: str) -> int:
    if not re.fullmatch(r"\s*-?\d{1,9}\s*", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number of samples")
    return int(text)


def _jobs(text: str) -> int:
    if not re.fullmatch(r"-?[1-9]\d{0,3}", text):
        raise ArgumentTypeError(f"{text!r} is not a number of processes, or -1 for one per core")
    return int(text)


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a number of at least 0, such as 0.5 or 1e-3")
    return value


def _scale(text: str) -> bool | float:
    words = {"auto": True, "true": True, "none": False, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    try:
        if gain := _number(text):
            return gain
    except ArgumentTypeError:
        pass
    raise ArgumentTypeError(f"{text!r} is not auto, none or a gain above 0")


def _list(convert: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def values(text: str) -> list[Any]:
        return [convert(part) for part in text.split(",")]

    return values


def _one_or_more(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    def value(text: str) -> Any:
        return _list(convert)(text) if "," in text else convert(text)

    return value
