"""The contraction tree of a path: the network's tensors at the bottom, the result at the top."""

import math

from tnkf_graph.views import formatting
from tnkf_graph.views.colours import RED, operand_colours
from tnkf_graph.views.diagrams.network_scene import operand_label
from tnkf_graph.views.diagrams.scene import GREY, SIZE, Scene
from tnkf_graph.views.paths.path_table import PathRow

_RADIUS, _LEAF, _LEVEL = 0.17, 0.42, 0.2


def tree_scene(row: PathRow) -> Scene:
    """Each joint shows the numbers in its result. The largest is red."""
    if row.path is None or row.largest_intermediate is None:
        raise ValueError(f"The row {row.name!r} has no path to draw ({row.note}). Pick another.")
    scene, leaves = Scene(), len(row.places)
    colours = operand_colours(operand for _, operand in row.places)
    at = {leaf: complex(_LEAF * place, 0) for place, leaf in enumerate(_leaf_order(row))}
    for leaf, (site, operand) in enumerate(row.places):
        name = operand_label(operand) + ("" if site is None else formatting.subscript(site))
        scene.node(at[leaf], _RADIUS, name or str(leaf), colours[operand])

    strokes = dict.fromkeys(at, (GREY, 0.8))
    for joint, merge in enumerate(row.merges, start=leaves):
        below = [at[tensor] for tensor in merge.tensors]
        height = max(_RADIUS, *(point.imag for point in below)) + _LEVEL
        at[joint] = complex(sum(below).real / len(below), height)
        for tensor, point in zip(merge.tensors, below, strict=True):
            scene.line([point, complex(point.real, height), at[joint]], *strokes[tensor])
        share = math.log(merge.size + 1) / math.log(row.largest_intermediate + 2)
        colour = RED if merge.size == row.largest_intermediate else GREY
        strokes[joint] = (colour, 0.8 + 1.8 * share**2)
        scene.dot(at[joint], colour)
    root = leaves + len(row.merges) - 1
    scene.line([at[root], at[root] + 1j * _LEVEL], *strokes[root])

    for joint, merge in enumerate(row.merges, start=leaves):
        places = [(at[joint] + 0.09j + 0.015 * way, way) for way in (-1 + 0j, 1 + 0j)]
        style = SIZE._replace(size=7.5, colour=strokes[joint][0])
        scene.label(formatting.count(merge.size), style, [*places, (at[joint] - 0.02j, -1j)])
    return scene


def tree_title(row: PathRow) -> str:
    flops, largest = (
        formatting.count(n or 0, digits=9) for n in (row.flops, row.largest_intermediate)
    )
    return f"{formatting.one_line(row.name)}: {flops} flops, largest {largest}"


def _leaf_order(row: PathRow) -> list[int]:
    """An order in which no branches cross, and which keeps the sites from left to right."""
    under = {leaf: [leaf] for leaf in range(len(row.places))}

    def centre(leaves: list[int]) -> tuple[float, int]:
        return sum(row.places[leaf][0] or 0 for leaf in leaves) / len(leaves), min(leaves)

    for joint, merge in enumerate(row.merges, start=len(under)):
        branches = sorted((under.pop(tensor) for tensor in merge.tensors), key=centre)
        under[joint] = [leaf for branch in branches for leaf in branch]
    (order,) = under.values()
    return order
