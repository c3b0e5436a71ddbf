import json
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import quimb.tensor as qtn

import tnkf_graph as tn
from tests.support import FORMS
from tests.views.scenes import AWKWARD_NAME, equations_of, tangle, used_filter


def assert_describes(graph, network):
    for number, tensor in enumerate(network.tensors):
        name = f"tensor:{number}"
        node = graph.nodes[name]
        assert json.loads(node["tags"]) == list(tensor.tags)
        axes = Counter(zip(json.loads(node["inds"]), json.loads(node["shape"]), strict=True))
        assert axes == Counter(zip(tensor.inds, tensor.shape, strict=True))
        assert axes == Counter((e["index"], e["size"]) for *_, e in graph.edges(name, data=True))


def through_graphml(graph, folder):
    nx.write_graphml(graph, folder / "graph.graphml")
    return nx.read_graphml(folder / "graph.graphml", force_multigraph=True)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sites", [1, 2, 4])
def test_every_axis_of_every_object_is_an_edge_even_after_graphml(form, sites, tmp_path):
    kf, (c, y, noise) = used_filter(form, sites)
    networks = [*kf.equations(c, y, noise).values(), *kf.prediction_equations(0.9).values()]
    networks += [kf.mean, kf.covariance, kf.update(c, y, noise).gain, tn.row_kron_mpo(c)]
    for network in networks:
        assert_describes(through_graphml(tn.to_networkx(network), tmp_path), network)


def test_parallel_bonds_open_legs_and_hyper_indices_survive(tmp_path):
    graph = through_graphml(tn.to_networkx(tangle()), tmp_path)
    assert_describes(graph, tangle())
    assert {key: e["size"] for key, e in graph["tensor:0"]["tensor:1"].items()} == {"a": 2, "b": 3}
    assert graph.nodes["index:c"] == {"kind": "leg", "index": "c", "size": 4, "open": True}
    assert graph.nodes["index:h"] == {"kind": "hyper", "index": "h", "size": 5, "open": False}
    assert set(graph["index:h"]) == {"tensor:0", "tensor:1", "tensor:2"}
    assert graph.degree["tensor:3"] == 0


def test_an_output_index_on_two_tensors_is_a_hyper_index_and_not_a_bond():
    graph = tn.to_networkx(equations_of("sqrt", 2)["CD"])
    assert graph.nodes["index:m"] == {"kind": "hyper", "index": "m", "size": 2, "open": True}
    assert not graph.has_edge("tensor:0", "tensor:1")


def test_an_equation_keeps_its_formula_sites_and_operands():
    graph = tn.to_networkx(equations_of("mpo", 2)["K"])
    assert graph.graph == {"formula": "K = [F Z]", "output_inds": '["k0", "k1", "m"]'}
    tensors = [node for node in graph.nodes.values() if node["kind"] == "tensor"]
    assert [(t["operand"], t.get("site")) for t in tensors] == [("F", 0), ("F", 1), ("Z", None)]


def test_a_trace_is_a_loop_and_any_tag_survives(tmp_path):
    tensor = qtn.Tensor(np.eye(2), ("t", "t"), AWKWARD_NAME)
    graph = through_graphml(tn.to_networkx(tensor), tmp_path)
    assert list(graph.edges) == [("tensor:0", "tensor:0", "t")]
    assert graph.nodes["tensor:0"]["operand"] == AWKWARD_NAME


def test_what_is_no_network_is_refused_with_a_remedy():
    with pytest.raises(TypeError, match="Pick one of its entries: 'V', 'S'"):
        tn.to_networkx(equations_of())
    with pytest.raises(TypeError, match=r"not KalmanFilter. A filter has them in kf\.mean"):
        tn.to_networkx(tn.KalmanFilter([2]))
    with pytest.raises(ValueError, match="no tensors"):
        tn.to_networkx(qtn.TensorNetwork([]))
