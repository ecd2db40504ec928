"""Records a trunk as the list of steps that `FrozenTrunk` runs."""

import operator
from typing import Any

import torch
from torch import fx, nn
from torch.nn import functional

from pp_ebm.utils.errors import UserError

FUNCTIONS = {operator.add: "add", operator.iadd: "add", torch.cat: "concatenate", functional.interpolate: "enlarge"}


def record_steps(trunk: nn.Module) -> list[dict[str, Any]]:
    """Trace a trunk and return its operations as steps, with each batch norm attached to its convolution.

    Raises:
        UserError: If the trunk uses an operation that `FrozenTrunk` cannot run.
    """
    graph = fx.Tracer().trace(trunk)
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
    if isinstance(layer, nn.MaxPool2d):
        return {"op": "max_pool", "size": layer.kernel_size, "stride": layer.stride, "padding": layer.padding}
    if isinstance(layer, nn.ReLU):
        return {"op": "relu"}
    if node.target in FUNCTIONS:
        return {"op": FUNCTIONS[node.target]}
    raise UserError(f"A model folder cannot hold the encoder's '{node.target}'; choose a ResNet, such as tu-resnet34.")
