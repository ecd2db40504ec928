"""Defines the network whose convolutions run in ONNX Runtime."""

import os
from typing import Any

import torch
from torch import Tensor, nn

from pp_ebm.network.frozen import FrozenTrunk
from pp_ebm.network.int8.graph import Graph
from pp_ebm.network.int8.ranges import LEVELS, Levels, Ranges
from pp_ebm.network.network import Network


class Int8Network(Network):
    """Computes nearly the same maps as a frozen network, on the CPU only.

    Sums of integers are exact, so the maps depend on neither the number of threads nor the window's size.
    """

    def __init__(self, network: Network, ranges: Ranges) -> None:
        assert isinstance(network.trunk, FrozenTrunk)
        with torch.random.fork_rng([]):  # the heads' random start must not disturb the caller's stream
            super().__init__(nn.Identity(), network.architecture, network.heads.marks)
        self.heads.requires_grad_(False).load_state_dict(network.heads.state_dict())
        graph = Graph(network.trunk, network.heads.pixels, network.architecture["bands"], ranges)
        self._graph, self._features, self._packed = graph.serialised(), graph.features.levels, graph.packed.levels
        self._sessions: dict[tuple[int, int], Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_sessions": {}}

    def _run(self, pixels: Tensor) -> tuple[Tensor, Tensor]:
        whole = (pixels * LEVELS).round_().clamp_(0, LEVELS).byte().movedim(1, -1).contiguous()
        results = self._session().run(None, {"pixels": whole.numpy()})
        features, packed = (torch.from_numpy(each).movedim(-1, 1) for each in results)
        outputs = self.heads.decode(_values(packed.contiguous(), self._packed))
        return features, torch.stack([outputs.position, outputs.presence])

    def _mark_logits(self, picked: Tensor) -> Tensor:
        return self.heads.mark_logits(_values(picked, self._features))

    def _session(self) -> Any:
        """Return a session with as many threads as torch has now. Its threads do not survive a fork."""
        key = torch.get_num_threads(), os.getpid()
        if (session := self._sessions.get(key)) is None:
            session = start_session(self._graph, key[0])
            self._sessions = {key: session}
        return session


def _values(whole: Tensor, levels: Levels) -> Tensor:
    """Return the float32 values that integers (N, channels, ...) stand for."""
    scale, offset = (
        torch.as_tensor(each, dtype=torch.float32).view(-1, *[1] * (whole.ndim - 2))
        for each in (levels.scale, levels.offset - levels.zero * levels.scale)
    )
    return whole.float().mul_(scale).add_(offset)


def start_session(graph: bytes, threads: int) -> Any:
    """Hand a graph to ONNX Runtime, which is imported only now."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # otherwise it reports its use to its maker, from its import on
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 3
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL  # run it as it was checked
    options.enable_mem_pattern = False  # it would keep a plan for each size of tile
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # the sampler needs the cores next
    return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
