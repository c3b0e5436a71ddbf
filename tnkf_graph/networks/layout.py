"""Reading the sites and operands of any quimb network off its tags."""

import re
from typing import Any

import quimb.tensor as qtn

from tnkf_graph.networks import labels
from tnkf_graph.networks.paths import Layout


def layout_of(network: qtn.TensorNetwork) -> Layout:
    """The layout of a network, with its tensors in the order of `network.tensors`."""
    places = [place_of(network, tensor) for tensor in network.tensors]
    output = getattr(network, "output_inds", None)
    return Layout(
        inputs=tuple(tensor.inds for tensor in network.tensors),
        output=network.outer_inds() if output is None else output,
        sites=tuple(site or 0 for site, _ in places),
        operands=tuple(operand for _, operand in places),
    )


def place_of(network: Any, tensor: qtn.Tensor) -> tuple[int | None, str]:
    """A tensor's site, if it has one, and the name of its operand, which may be empty."""
    site_tag = re.escape(getattr(network, "site_tag_id", labels.SITE_TAG)).replace(
        r"\{\}", r"(\d+)"
    )
    matches = {tag: re.fullmatch(site_tag, str(tag)) for tag in tensor.tags}
    site = next((int(match[1]) for match in matches.values() if match), None)
    return site, ",".join(str(tag) for tag, match in matches.items() if not match)
