"""Puts a trained network in the form that a model folder holds, with its trunk as steps where that is possible."""

import copy
import operator
from typing import Any

import torch
from torch import fx, nn
from torch.nn import functional

from pp_ebm.network.frozen import FrozenTrunk
from pp_ebm.network.network import Network
from pp_ebm.network.receptive_field import receptive_radius
from pp_ebm.utils.threads import one_thread

FUNCTIONS = {operator.add: "add", operator.iadd: "add", torch.cat: "concatenate", functional.interpolate: "enlarge"}
TOLERANCE = 1e-4


def stored_form(network: Network) -> dict[str, Any]:
    """Move a trained network to the CPU, and return a model's `architecture`, `steps` and `weights` for it."""
    network.cpu().eval()
    in_windows = getattr(network.trunk, "window_side", None)  # its maps depend on where in a tile the windows fall
    with one_thread():
        radius = None if in_windows else receptive_radius(network)
    architecture = {**network.architecture, "receptive_radius": radius}
    return {"architecture": architecture, "steps": record_steps(network), "weights": network.state_dict()}


@torch.no_grad()
def record_steps(network: Network) -> list[dict[str, Any]]:
    """Return the trunk's operations as steps, or none if `FrozenTrunk` would not compute the same from them.

    The network is on the CPU and in `eval` mode. A step leaves out many of an operation's settings, so the two trunks
    are compared on images of two sizes.
    """
    generator = torch.Generator().manual_seed(0)
    try:
        steps = _traced(network.trunk)
        frozen = FrozenTrunk(steps, network.trunk.state_dict())
        for size in ((3, 5), (8, 4)):
            sides = (network.stride * count for count in size)
            pixels = torch.randn(2, network.architecture["bands"], *sides, generator=generator)
            wanted = network.trunk(pixels.clone())
            torch.testing.assert_close(frozen(pixels), wanted, rtol=0, atol=TOLERANCE * float(wanted.abs().max()))
    except Exception:  # tracing runs any backbone's code on symbols, which can fail in any way
        return []
    return steps


def _traced(trunk: nn.Module) -> list[dict[str, Any]]:
    """Trace a trunk and return its operations as steps, with each batch norm attached to its convolution."""
    graph = fx.Tracer().trace(copy.deepcopy(trunk))  # tracing may leave symbols in a module
    steps: list[dict[str, Any]] = []
    number: dict[fx.Node, int] = {}
    for node in graph.nodes:
        inputs = [number[source] for source in node.all_input_nodes if source in number]
        layer = trunk.get_submodule(node.target) if node.op == "call_module" else None
        if node.op == "placeholder":
            number[node] = 0
        elif not inputs or node.op == "output" or node.target is getattr:
            continue  # the output node, or a computation of sizes: neither needs a step
        elif isinstance(layer, nn.Identity | nn.Dropout):
            number[node] = inputs[0]
        elif isinstance(layer, nn.BatchNorm2d) and steps[inputs[0] - 1]["op"] == "convolution":
            steps[inputs[0] - 1] |= {"norm": node.target, "epsilon": layer.eps}
            number[node] = inputs[0]
        else:
            steps.append({**_step(node, layer), "inputs": inputs})
            number[node] = len(steps)
    return steps


def _step(node: fx.Node, layer: nn.Module | None) -> dict[str, Any]:
    if isinstance(layer, nn.Conv2d) and layer.groups == 1 and layer.dilation == (1, 1):
        return {"op": "convolution", "name": node.target, "stride": layer.stride[0], "padding": layer.padding[0]}
    if isinstance(layer, nn.MaxPool2d) and {*map(type, (layer.kernel_size, layer.stride, layer.padding))} == {int}:
        return {"op": "max_pool", "size": layer.kernel_size, "stride": layer.stride, "padding": layer.padding}
    if isinstance(layer, nn.ReLU) or node.target in (torch.relu, functional.relu, "relu"):
        return {"op": "relu"}
    if node.target in FUNCTIONS:
        return {"op": FUNCTIONS[node.target]}
    raise NotImplementedError(node.target)
