"""A model's free run as C99, which takes the same steps as `volterra.stepping`."""

import math
import os
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from string import Template

import numpy as np

from tnkf_graph.storage.atomic import atomic_write, check_writable
from tnkf_graph.storage.c_evaluations import evaluation_of
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.ranges import Ranges, largest_outputs

_LONGEST_NAME = 40  # C99 promises to tell identifiers apart by 63 characters

_HEADER = Template("""\
/* A Volterra model, written by tnkf_graph: degree $degree, $lags.
 *
 *     ${name}_state state;
 *     ${name}_init(&state);
 *     for each sample: ${name}_step(&state, u, y);
 *
 * u and y are in the units of the training data. The state is a plain value: copy it to try another
 * future, and keep one for each run. Do not compile with -ffast-math, which ignores NAN.
 */
#ifndef ${NAME}_MODEL_H
#define ${NAME}_MODEL_H

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_INPUTS $inputs
#define ${NAME}_OUTPUTS $outputs
/* How many first samples to give to ${name}_start, so that nothing of the past is unknown. */
#define ${NAME}_PAST $past
/* How many samples y lags u, since a model with a negative delay must wait for later inputs. */
#define ${NAME}_LATENCY $latency
$period
/* Where each signal stands in u and in y. */
enum {
$places
};

typedef struct {
    double inputs[$depth][$input_room]; /* the latest is first, here and below */
    double outputs[$fed_room];
    double given[$waiting][$outputs];
    int is_given[$waiting];
    int age, known, unsure;
} ${name}_state;

/* Begin a run whose past is unknown. It stands at the training mean. */
void ${name}_init(${name}_state *state);

/* Take in a sample whose outputs were measured, so that the run goes on from them. */
void ${name}_start(${name}_state *state, const double *u, const double *y);

/* Take in one sample's inputs and write its outputs, which are NAN while their lags hold a NAN.
 * Returns 0; or 1 if a lagged input lies outside its range in training, so that y is a guess;
 * or 2 if the run has blown up. */
int ${name}_step(${name}_state *state, const double *u, double *y);

#ifdef __cplusplus
}
#endif

#endif
""")

_SOURCE = Template("""\
$include
#include <math.h>

enum {
$sizes
};

$tables

static double dot(const double *a, const double *r, int n)
{
    double even = 0.0, odd = 0.0; /* two sums, so that neither waits for the other */
    for (int i = 0; i + 1 < n; i += 2) {
        even += a[i] * r[i];
        odd += a[i + 1] * r[i + 1];
    }
    return even + odd + (n % 2 ? a[n - 1] * r[n - 1] : 0.0);
}

static void evaluate(const double *r, double *z)
{
$body
}

/* Move everything that is remembered one sample into the past. */
static void take(${name}_state *s, const double *u, const double *given)
{
    for (int k = DEPTH - 1; k > 0; k--)
        for (int i = 0; i < INPUTS; i++) s->inputs[k][i] = s->inputs[k - 1][i];
    for (int i = 0; i < INPUTS; i++) s->inputs[0][i] = u[i];
    for (int k = LATENCY; k > 0; k--) {
        for (int o = 0; o < OUTPUTS; o++) s->given[k][o] = s->given[k - 1][o];
        s->is_given[k] = s->is_given[k - 1];
    }
    for (int o = 0; o < OUTPUTS; o++) s->given[0][o] = given ? given[o] : 0.0;
    s->is_given[0] = given != 0;
    if (s->age <= DEPTH + LATENCY) s->age++;
}

static void feed_back(${name}_state *s, const double *y)
{
    for (int k = FED - 1; k >= OUTPUTS; k--) s->outputs[k] = s->outputs[k - OUTPUTS];
    for (int k = 0; k < OUTPUTS && k < FED; k++) s->outputs[k] = y[k];
}

static void use_given(${name}_state *s, double *y)
{
    if (s->known < FEEDBACK) s->known++;
    for (int o = 0; o < OUTPUTS; o++) {
        y[o] = s->given[LATENCY][o];
        if (isnan(y[o])) {
            y[o] = output_offsets[o];
            s->known = 0;
        }
    }
    s->unsure = s->known < FEEDBACK ? FEEDBACK : 0;
    feed_back(s, y);
}

static int predict(${name}_state *s, double *y)
{
    double r[WIDTH], z[OUTPUTS] = {0.0};
    int guessed = s->unsure > 0, gap = 0, strange = 0, wild = 0, at = 1;
    r[0] = 1.0;
    for (int k = 0; k < MEMORY; k++)
        for (int i = 0; i < INPUTS; i++) {
            const int lag = first_lags[i] + k;
            double value = s->inputs[lag][i];
            if (lag >= s->age || isnan(value)) {
                gap |= isnan(value) != 0;
                guessed = 1;
                value = input_offsets[i];
            } else {
                strange |= value < input_ranges[0][i] || value > input_ranges[1][i];
            }
            r[at++] = value;
        }
    for (int k = 0; k < FED; k++) r[at++] = s->outputs[k];
    for (int i = 1; i < WIDTH; i++)
        r[i] = (r[i] - regressor_offsets[i - 1]) * regressor_weights[i - 1];

    evaluate(r, z);
    for (int o = 0; o < OUTPUTS; o++) {
        y[o] = output_offsets[o] + output_units[o] * z[o];
        if (guessed && !strange) { /* a polynomial can be wild on a made-up past */
            if (y[o] < output_ranges[0][o]) y[o] = output_ranges[0][o];
            if (y[o] > output_ranges[1][o]) y[o] = output_ranges[1][o];
        }
        wild |= !(fabs(y[o]) <= output_bounds[o]);
    }
    feed_back(s, y);
    s->known = 0;
    if (s->unsure > 0) s->unsure--;
    for (int o = 0; gap && o < OUTPUTS; o++) y[o] = (double)NAN;
    return wild ? 2 : strange;
}

static int advance(${name}_state *s, const double *u, const double *given, double *y)
{
    take(s, u, given);
    if (s->age <= LATENCY) {
        for (int o = 0; o < OUTPUTS; o++) y[o] = (double)NAN;
    } else if (s->is_given[LATENCY]) {
        use_given(s, y);
    } else {
        return predict(s, y);
    }
    return 0;
}

void ${name}_init(${name}_state *state)
{
    static const ${name}_state blank = {{{0.0}}, {0.0}, {{0.0}}, {0}, 0, 0, FEEDBACK};
    *state = blank;
    for (int k = 0; k < FED; k++) state->outputs[k] = output_offsets[k % OUTPUTS];
}

void ${name}_start(${name}_state *state, const double *u, const double *y)
{
    double unused[OUTPUTS];
    advance(state, u, y, unused);
}

int ${name}_step(${name}_state *state, const double *u, double *y)
{
    return advance(state, u, 0, y);
}
""")


def write_c(fit: Fit, path: str | os.PathLike[str]) -> dict[str, tuple[int, ...]]:
    """Write the source at `path` and its header beside it, and return the shape of each table."""
    structure, evaluation, ranges = fit.structure, evaluation_of(fit), Ranges.of(fit)
    header_path, name = Path(path).with_suffix(".h"), _identifier(Path(path).stem)
    name = name if name[:1].isalpha() else f"model_{name}".rstrip("_")
    outputs = len(fit.outputs.names)
    sizes = {
        "INPUTS": len(fit.inputs.names),
        "OUTPUTS": outputs,
        "MEMORY": structure.memory,
        "FEEDBACK": structure.feedback,
        "FED": structure.feedback * outputs,
        "WIDTH": structure.width(outputs),
        "LATENCY": structure.ahead,
        "DEPTH": 1 + int(structure.input_lags.max(initial=-structure.ahead)) + structure.ahead,
    }
    tables = {
        "first_lags": structure.input_lags[0] + structure.ahead,
        "input_offsets": fit.scaling.input_mean,
        "input_ranges": ranges.inputs,
        "regressor_offsets": fit.regressors.offsets,
        "regressor_weights": fit.regressors.weights,
        "output_offsets": fit.scaling.output_mean,
        "output_units": evaluation.units,
        "output_ranges": ranges.outputs,
        "output_bounds": largest_outputs(fit, np.empty((0, outputs))),
    } | evaluation.tables

    header = _header(fit, name, sizes)
    # C has no escapes in an #include, so an unusual file name cannot stand in one.
    is_plain = re.fullmatch(r"[\w .+-]+", header_path.name, re.ASCII)
    source = _SOURCE.substitute(
        name=name,
        include=f'#include "{header_path.name}"\n' if is_plain else header,
        sizes=",\n".join(f"    {k} = {size}" for k, size in (sizes | evaluation.sizes).items()),
        tables="\n".join(_table(*entry) for entry in tables.items()),
        body=evaluation.body.strip("\n").rstrip(),
    )
    check_writable(header_path)
    for target, text in ((path, source), (header_path, header)):
        with atomic_write(target) as file:
            file.write(text.encode())
    return {label: table.shape for label, table in tables.items()}


def _header(fit: Fit, name: str, sizes: dict[str, int]) -> str:
    structure, capitals, period = fit.structure, name.upper(), fit.history.period
    places = _places(f"{capitals}_U", fit.inputs.names) + _places(
        f"{capitals}_Y", fit.outputs.names
    )
    return _HEADER.substitute(
        name=name,
        NAME=capitals,
        degree=structure.degree,
        lags=structure._replace(delay=fit.delay).lags_in_words(),
        inputs=sizes["INPUTS"],
        outputs=sizes["OUTPUTS"],
        past=structure.past,
        latency=structure.ahead,
        period=f"#define {capitals}_PERIOD {float(period)!r}\n" if period else "",
        places="\n".join(places),
        depth=sizes["DEPTH"],
        input_room=max(sizes["INPUTS"], 1),
        fed_room=max(sizes["FED"], 1),
        waiting=1 + structure.ahead,
    )


def _places(prefix: str, names: Sequence[str]) -> list[str]:
    """A constant for each signal. If two would be spelt alike, all begin with their number."""
    labels = [_identifier(name).upper() for name in names]
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [f"{number}_{label}".rstrip("_") for number, label in enumerate(labels)]
    return [
        f'    {prefix}_{label} = {number}, /* "{_in_comment(name)}" */'
        for number, (label, name) in enumerate(zip(labels, names, strict=True))
    ]


def _identifier(text: str) -> str:
    """Its letters without their accents, and its digits, with "_" for whatever lay between."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    )
    return "_".join(re.findall("[A-Za-z0-9]+", letters))[:_LONGEST_NAME].rstrip("_")


def _in_comment(text: str) -> str:
    """On one line, with a space inside whatever would end or begin a comment, or a trigraph."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return re.sub(r"(\*(?=/)|/(?=\*)|\?(?=\?))", r"\1 ", printable)


def _table(name: str, values: np.ndarray) -> str:
    values = np.pad(values, [(0, size == 0) for size in values.shape])  # C has no empty arrays
    kind = "int" if values.dtype.kind in "iu" else "double"
    declared = f"static const {kind} {name}" + "".join(f"[{size}]" for size in values.shape)
    if values.ndim == 1:
        return _braced(values, f"{declared} = ") + ";"
    return f"{declared} = {{\n" + ",\n".join(_braced(row, "    ") for row in values) + "\n};"


def _braced(values: np.ndarray, before: str) -> str:
    """Python's shortest spelling of a number reads back in C as the same double."""
    numbers = (
        "-" * (value < 0) + "HUGE_VAL" if math.isinf(value) else repr(value)
        for value in values.tolist()
    )
    line = before + "{" + ", ".join(numbers) + "}"
    return textwrap.fill(line, 100, subsequent_indent=" " * 5, break_on_hyphens=False)
