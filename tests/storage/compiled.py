"""Compiling an exported model, and running it as a user's program would."""

import shutil
import subprocess
from string import Template

import numpy as np
import pytest

COMPILER = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
STRICT = [
    "-std=c99",
    "-O2",
    "-Wall",
    "-Wextra",
    "-Wpedantic",
    "-Wshadow",
    "-Wconversion",
    "-Werror",
]
needs_compiler = pytest.mark.skipif(COMPILER is None, reason="no C compiler (cc, gcc or clang)")

# Each sample comes as a flag, u and y. It goes out as y and what the step returned.
_MAIN = Template("""
#include <stdio.h>
int main(void)
{
    double in[1 + ${NAME}_INPUTS + ${NAME}_OUTPUTS], out[${NAME}_OUTPUTS + 1] = {0.0};
    FILE *source = fopen("in.bin", "rb"), *target = fopen("out.bin", "wb");
    ${name}_state state;
    ${name}_init(&state);
    while (fread(in, sizeof in, 1, source)) {
        ${name}_state other = state;
        ${name}_step(&other, in + 1, out); /* a copy must leave the run alone */
        if (in[0] > 0) ${name}_start(&state, in + 1, in + 1 + ${NAME}_INPUTS);
        else out[${NAME}_OUTPUTS] = ${name}_step(&state, in + 1, out);
        fwrite(out, sizeof out, 1, target);
    }
    return fclose(source) | fclose(target);
}
""")


def compiled(source, name="rig"):
    """A function from u, y and how many of y start the run, to the outputs and the statuses."""
    folder = source.parent
    header = source.with_suffix(".h").read_bytes()
    (folder / "main.c").write_bytes(
        header + _MAIN.substitute(name=name, NAME=name.upper()).encode()
    )
    command = [COMPILER, *STRICT, "main.c", source, "-lm", "-o", "program"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert (result.returncode, result.stderr) == (0, "")

    def run(u, y, given=0):
        columns = [np.arange(len(y)) < given, *([] if u is None else [u]), y]
        np.column_stack(columns).astype(float).tofile(folder / "in.bin")
        subprocess.run([folder / "program"], cwd=folder, check=True)
        table = np.fromfile(folder / "out.bin").reshape(len(y), -1)
        return table[:, :-1].reshape(np.shape(y)), table[:, -1]

    return run
