"""Where each tensor of a network stands: sites in columns, and operands in rows."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations, count, pairwise

import networkx as nx
import numpy as np

from tnkf_graph.views.wiring import Wire

Place = tuple[int | None, str]

COLUMN, ROW = 0.8, 0.85


def positions(places: Sequence[Place], wires: Sequence[Wire]) -> dict[int, complex]:
    """The centre of every tensor that has a site or an index. Plain numbers have neither."""
    graph = nx.Graph()
    for wire in wires:
        graph.add_nodes_from(wire.tensors)
        graph.add_edges_from(combinations(dict.fromkeys(wire.tensors), 2))
    at = _on_sites(places)
    if not _like_chains(at, wires):
        graph.add_nodes_from(at)
        return _relaxed(graph)
    loose = sorted(set(graph) - set(at))
    if not at:
        in_line = set(map(frozenset, graph.edges)) <= set(map(frozenset, pairwise(loose)))
        return {t: COLUMN * n + 0j for n, t in enumerate(loose)} if in_line else _relaxed(graph)
    while loose:
        # Those that touch a placed tensor go first, so that a string of matrices grows outwards.
        tensor = next((t for t in loose if any(other in at for other in graph[t])), loose[0])
        neighbours = [at[other] for other in graph[tensor] if other in at]
        at[tensor] = _beside(neighbours or [0j], list(at.values()))
        loose.remove(tensor)
    return at


def _on_sites(places: Sequence[Place]) -> dict[int, complex]:
    sites = sorted({site for site, _ in places if site is not None})
    column = {site: number for number, site in enumerate(sites)}
    widths = Counter(operand for site, operand in places if site is not None)
    rows: dict[tuple[str, int], int] = {}
    seen: Counter[Place] = Counter()
    at = {}
    for tensor, (site, operand) in enumerate(places):
        if site is not None:
            # Tensors that each have a tag of their own share a row, or they would form a stair.
            family = operand if widths[operand] > 1 else ""
            row = rows.setdefault((family, seen[site, family]), len(rows))
            seen[site, family] += 1
            at[tensor] = complex(COLUMN * column[site], -ROW * row)
    return at


def _like_chains(at: dict[int, complex], wires: Sequence[Wire]) -> bool:
    """Whether no more bonds skip a site than would close each row into a ring."""
    bonds = {wire.tensors for wire in wires if wire.kind == "bond"}
    spans = [abs((at[a] - at[b]).real) for a, b in bonds if a in at and b in at]
    return sum(span > 1.5 * COLUMN for span in spans) <= len({p.imag for p in at.values()})


def _beside(neighbours: Sequence[complex], taken: Sequence[complex]) -> complex:
    """The first free place to the side of the chains, level with `neighbours`."""
    centre = sum(neighbours) / len(neighbours)
    left, right = min(p.real for p in taken), max(p.real for p in taken)
    step = COLUMN if centre.real - left > right - centre.real + 1e-9 else -COLUMN
    start = complex(neighbours[0].real, centre.imag)
    spots = (start + step * n for n in count(1))
    return next(spot for spot in spots if all(abs(spot - p) > 0.9 * COLUMN for p in taken))


def _relaxed(graph: nx.Graph) -> dict[int, complex]:
    """For a network that is no chain. Kamada and Kawai's layout has no random start."""
    tensors = sorted(graph)
    joined = nx.Graph()
    joined.add_nodes_from(tensors)
    joined.add_edges_from(graph.edges)
    nx.add_path(joined, sorted(min(part) for part in nx.connected_components(graph)))
    layout = nx.kamada_kawai_layout(joined)
    points = np.array([complex(*layout[tensor]) for tensor in tensors])
    gaps = np.abs(points[:, None] - points)[np.triu_indices(len(points), 1)]
    lengths = [np.linalg.norm(layout[a] - layout[b]) for a, b in joined.edges]
    # Wide enough for the closest pair, unless that would take a picture without end.
    scale = 1.7 * COLUMN / max(gaps.min(), 0.2 * float(np.median(lengths)))
    return dict(zip(tensors, (scale * points).round(3).tolist(), strict=True))
