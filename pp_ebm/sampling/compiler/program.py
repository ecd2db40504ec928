"""Builds and caches the kernels of one energy and one set of moves."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import torch
import warp as wp
from torch import Tensor

from pp_ebm.energy import Energy, Maps
from pp_ebm.sampling.compiler import user_code
from pp_ebm.sampling.compiler.runtime import start_warp
from pp_ebm.sampling.compiler.trace import Trace, numbers
from pp_ebm.sampling.kernels import model
from pp_ebm.sampling.kernels.buckets import Cell
from pp_ebm.sampling.kernels.linker import DeviceFunction, Linker, from_source

_programs: dict[tuple, "Program"] = {}
_named: dict[str, "Program"] = {}


class Program:
    """The linked kernels of an energy and its moves.

    It depends on which terms and moves there are, but not on their weights or other numeric settings.
    """

    def __init__(self, name: str, sources: Mapping[str, str], layout: Mapping[str, Any], moves: Sequence[Any]) -> None:
        self.row_size, self.channels = layout["row_size"], len(layout["empty"])
        row, totals = wp.types.vector(self.row_size, wp.float32), wp.types.vector(self.channels, wp.float32)
        coordinates = wp.types.vector(len(layout["periodic"]), wp.float32)
        self.fields = model.state_fields(row, totals, layout["layers"])
        self.state = wp.struct(type("State", (), {"__annotations__": self.fields}), module=name)
        bindings = {
            "Row": row,
            "Totals": totals,
            "Coordinates": coordinates,
            "Tally": wp.types.vector(2 * len(moves), wp.int32),
            "State": self.state,
            "DIMENSION": len(layout["periodic"]),
            "CHANNELS": self.channels,
            "INTERACTS": layout["interacts"],
            "COVERS": layout["covers"],
            "CACHED": layout["cached"],
            "EMPTY": totals(*layout["empty"]),
            "PERIODIC": coordinates(*layout["periodic"]),
            "apply_move": _dispatcher(moves),
            "MOVE_COUNT": len(moves),
        }
        bindings |= {key: from_source(source, key, vars(model)) for key, source in sources.items()}
        self.linker, self.moves = Linker(name, bindings), moves
        self.kernels: dict[DeviceFunction, wp.Kernel] = {}

    def kernel(self, code: DeviceFunction) -> wp.Kernel:
        if code not in self.kernels:
            self.kernels[code] = self.linker.kernel(code)
        return self.kernels[code]

    def compiling(self) -> AbstractContextManager[None]:
        """Return a context in which Warp's errors are traced to the user's move."""
        return user_code.compiling(self.moves)

    def pack(self, values: Mapping[str, Any]) -> Any:
        """Return a `State` that shares memory with the given tensors."""
        state = self.state()
        for name, kind in self.fields.items():
            value = values[name]
            setattr(state, name, wp.from_torch(value, dtype=kind.dtype) if isinstance(value, Tensor) else value)
        return state


def _dispatcher(moves: Sequence[DeviceFunction]) -> DeviceFunction:
    """Generate `apply_move`, with one branch for each move.

    A `wp.static` in a loop would make Warp build the whole kernel just to look it up in its cache.
    """
    lines = ["def apply_move(number: int, state: State, cell: Cell, key: wp.uint64, size: float):"]
    for k in range(len(moves)):
        lines += [f"if number == {k}:", f"    return move_{k}(state, cell, key, size)"]
    scope = vars(model) | {"Cell": Cell} | {f"move_{k}": move for k, move in enumerate(moves)}
    return from_source("\n    ".join([*lines, "return wp.vec3()\n"]), "apply_move", scope)


def compile_energy(energy: Energy, maps: Maps, moves: Sequence[DeviceFunction]) -> tuple[Program, Tensor]:
    """Return the program, which is built once per process, and the energy's current numbers for `state.values`."""
    values = numbers(energy)
    reaches = [term.fixed.get("reach") for term in energy.terms.values()]
    structure = (
        energy.space.shape,
        *((mark.log, mark.periodic) for mark in energy.space.ranges),
        *((type(term), *(v for v in term.fixed.values() if isinstance(v, str))) for term in energy.terms.values()),
        *((key, value.shape) for key, value in values.items()),
        *map(reaches.index, reaches),
        *((name, layer.ndim) for name, layer in maps.layers.items()),
        maps.marks is None,
        *moves,
    )
    if structure not in _programs:
        _programs[structure] = _build(energy, maps, moves)
    return _programs[structure], torch.cat([v.flatten().to(maps.birth.device, torch.float32) for v in values.values()])


def _build(energy: Energy, maps: Maps, moves: Sequence[DeviceFunction]) -> Program:
    start_warp()
    trace = Trace(energy, maps)
    layout = {
        "row_size": energy.space.dimension + 1 + len(trace.features),
        "periodic": energy.space.periodic.float().tolist(),
        "empty": [term.empty for term in trace.pair_terms] or [0.0],
        "interacts": bool(trace.pair_terms),
        "covers": trace.covers,
        "cached": any(term.reduce != "sum" or term.finish for term in trace.pair_terms),
        "layers": [layer.ndim for layer in maps.layers.values()],
    }
    sources = trace.sources()
    versions = [*map(user_code.version, moves)]
    name = "pp_ebm_" + hashlib.sha256(repr((sources, layout, versions)).encode()).hexdigest()[:12]
    if name not in _named:  # energies that differ only in their terms' labels share a Warp module
        _named[name] = Program(name, sources, layout, moves)
    return _named[name]
