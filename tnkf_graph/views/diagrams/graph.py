"""A tensor network as a networkx graph."""

import json
from typing import Any

import networkx as nx

from tnkf_graph.networks.layout import place_of
from tnkf_graph.views.wiring import checked_network, wires_of


def to_networkx(x: Any) -> nx.MultiGraph:
    """The graph of an MPS, an MPO, an equation or any other quimb network.

    Every attribute is a string, a number or a boolean, so `networkx.write_graphml` takes the
    graph as it is. Lists are JSON text.

    - A tensor is the node "tensor:0", "tensor:1" and so on, with `kind="tensor"`, `operand`,
      `tags`, `shape`, `inds` and, if it has one, `site`.
    - A bond is an edge between its two tensors. Parallel bonds are parallel edges.
    - An open leg (`kind="leg"`) or a hyper-index (`kind="hyper"`) is the node "index:NAME", with
      `index`, `size` and `open`, and with an edge to each tensor that has it.
    - Every edge has `kind`, `index` and `size`.

    >>> import tnkf_graph as tn
    >>> list(to_networkx(tn.KalmanFilter([3, 3]).mean))
    ['tensor:0', 'tensor:1', 'index:l', 'index:k0', 'index:k1']
    """
    network = checked_network(x, "to_networkx")
    graph = nx.MultiGraph()
    if hasattr(network, "formula"):
        graph.graph.update(formula=network.formula, output_inds=json.dumps(network.output_inds))
    for number, tensor in enumerate(network.tensors):
        site, operand = place_of(network, tensor)
        graph.add_node(
            f"tensor:{number}",
            kind="tensor",
            operand=operand,
            tags=json.dumps([str(tag) for tag in tensor.tags]),
            shape=json.dumps([int(size) for size in tensor.shape]),
            inds=json.dumps([str(index) for index in tensor.inds]),
            **({} if site is None else {"site": site}),
        )
    for wire in wires_of(network):
        ends = [f"tensor:{number}" for number in wire.tensors]
        facts = {"kind": wire.kind, "index": wire.name, "size": wire.size}
        if wire.kind == "bond":
            graph.add_edge(*ends, key=wire.name, **facts)
            continue
        hub = f"index:{wire.name}"
        graph.add_node(hub, open=wire.open, **facts)
        for spoke, end in enumerate(ends):
            # GraphML takes the key as the edge's id, which must be unique.
            graph.add_edge(end, hub, key=f"{wire.name}/{spoke}", **facts)
    return graph
