"""Holds the objects of a batch of chains in the memory that the kernels work on."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from pp_ebm.energy import Configuration, Energy, Maps, MarkMaps
from pp_ebm.sampling.compiler.program import compile_energy
from pp_ebm.sampling.grid import Grid
from pp_ebm.sampling.kernels.linker import DeviceFunction
from pp_ebm.sampling.kernels.loading import complete, probe
from pp_ebm.sampling.launcher import launch
from pp_ebm.sampling.nan_check import screen
from pp_ebm.utils.errors import UserError

MOST_PER_BUCKET = 4096
MOST_SLOTS = 2**31 - 1
SLOT_ARRAYS = ("rows", "totals", "seconds")


class ObjectStore:
    """The objects of a batch of chains, sorted into buckets, with the maps and kernels that act on them.

    Item `image * chains + chain` of the batch is one chain on one image. Each bucket has `capacity` slots, and a slot
    holds one object.
    """

    def __init__(
        self, energy: Energy, maps: Maps, moves: Sequence[DeviceFunction], chains: int, bucket_size: int
    ) -> None:
        self.space, self.device = energy.space, maps.birth.device
        self.items = len(maps.birth) * chains
        self.grid = grid = Grid(*maps.size, bucket_size)
        if max(len(maps.birth) * bucket_size**2, self.items * 8) * grid.rows * grid.columns > MOST_SLOTS:
            raise UserError(
                f"{self.items} chains of {grid.width}×{grid.height} px pass the kernels' 32-bit indices; run fewer."
            )
        self.program, values = compile_energy(energy, maps, moves)
        screen(energy, maps)
        marks = maps.marks or MarkMaps.uniform(maps.birth, len(self.space.ranges))
        self.proposals = marks.sharpened([energy.sharpness(name) for name in self.space.marks])
        cdf = grid.birth_cdf(maps.birth)
        if not cdf[-1].isfinite():
            raise UserError("The birth map holds NaN or infinity; give it 0 where no object can be.")
        self.mass = grid.bucket_mass(cdf).repeat_interleave(chains, 0)
        self.fields: dict[str, Any] = {
            **{f"layer_{k}": layer.detach().float().contiguous() for k, layer in enumerate(maps.layers.values())},
            "mark_index": marks.index.contiguous(),
            "mark_table": marks.table.detach().float().contiguous(),
            "mark_proposals": self.proposals.table,
            "mark_stride": marks.stride,
            "birth_cdf": cdf,
            "values": values,
            "count": torch.zeros(self.mass.numel(), dtype=torch.int32, device=self.device),
            "overflow": torch.zeros(1, dtype=torch.int32, device=self.device),
            "reach": energy.reach,
            "chains": chains,
            "width": grid.width,
            "height": grid.height,
            "bucket_size": bucket_size,
            "grid_width": grid.columns,
            "grid_height": grid.rows,
            "capacity": 0,
        }
        fullest = float(self.mass.max())
        self.reserve(min(math.ceil(fullest + 4 * math.sqrt(fullest) + 4), MOST_PER_BUCKET))

    @property
    def capacity(self) -> int:
        return self.fields["capacity"]

    def reserve(self, capacity: int) -> None:
        """Grow each bucket to `capacity` slots, keeping its objects."""
        buckets = self.mass.numel()
        if capacity > MOST_PER_BUCKET or buckets * capacity > MOST_SLOTS:
            raise UserError(
                f"More than {self.capacity} objects pile up in {self.grid.bucket_size}² px, so the energy is likely "
                "unbounded below; add a hard core or a summed overlap, or weaken the attraction."
            )
        sizes = (self.program.row_size, self.program.channels, self.program.channels)
        for name, size in zip(SLOT_ARRAYS, sizes, strict=True):
            grown = torch.zeros(buckets, capacity, size, device=self.device)
            if self.capacity:
                grown[:, : self.capacity] = self.fields[name].view(buckets, -1, size)
            self.fields[name] = grown.view(-1, size)
        self.fields["capacity"] = capacity
        self.state = self.program.pack(self.fields)

    def load(self, objects: Configuration) -> Tensor:
        """Replace all objects, and return their slots. Marks are clamped to their ranges."""
        rows = self.space.to_unit(objects.rows.detach().to(self.device, torch.float32))
        item, window = objects.item.to(self.device), rows.new_tensor([self.grid.width, self.grid.height])
        if objects.batch != self.items or not ((rows[:, :2] >= 0) & (rows[:, :2] < window)).all() or rows.isnan().any():
            raise UserError(f"The start state must hold {self.items} sets with every centre inside the window.")
        bucket, order = self.grid.bucket(item, rows[:, 0], rows[:, 1]).sort(stable=True)
        count = torch.bincount(bucket, minlength=self.mass.numel())
        if (fullest := int(count.max())) > self.capacity:
            self.reserve(fullest)
        rank = torch.arange(len(rows), device=self.device) - (count.cumsum(0) - count)[bucket]
        slots = (bucket * self.capacity + rank)[order.argsort()]
        self.fields["count"].copy_(count)
        self.fields["rows"][slots, : self.space.dimension + 1] = torch.cat([rows, item[:, None]], 1)
        for described in (False, True):
            self.launch(complete, len(slots), slots.int(), described)
        return slots

    def slots(self) -> Tensor:
        """Return the slot of each object, in the order of `objects`."""
        taken = torch.arange(self.capacity, device=self.device) < self.fields["count"][:, None]
        return taken.flatten().nonzero()[:, 0]

    def objects(self, slots: Tensor | None = None) -> Configuration:
        """Return the objects in the given slots, or by default all of them."""
        rows = self.fields["rows"][self.slots() if slots is None else slots]
        dimension = self.space.dimension
        return Configuration(self.space.from_unit(rows[:, :dimension]), rows[:, dimension].long(), self.items)

    def counts(self) -> Tensor:
        """Return the number of objects (items,) of each chain."""
        return self.fields["count"].view(self.items, -1).sum(1)

    def snapshot(self) -> dict[str, Tensor]:
        return {name: self.fields[name].clone() for name in (*SLOT_ARRAYS, "count", "overflow")}

    def restore(self, snapshot: dict[str, Tensor]) -> None:
        for name, saved in snapshot.items():
            self.fields[name].copy_(saved)

    def insertion(self, added: Configuration, skips: Tensor) -> tuple[Tensor, Tensor]:
        """Compute `Energy.insertion` in the kernels, summed over terms, and its gradient in unit coordinates.

        `skips` (N,) gives, for each added object, the slot of an object to treat as absent, or -1.
        """
        rows = self.space.to_unit(added.rows.detach().float())
        changes, gradients = rows.new_zeros(len(rows)), torch.zeros_like(rows)
        self.launch(probe, len(rows), rows, added.item.int(), skips.int(), changes, gradients)
        return changes, gradients

    def launch(self, code: DeviceFunction, tasks: int, *arguments: Any, cost: float = 1.0) -> None:
        """Run kernel code whose arguments are `first`, `lane`, `state`, and then the given ones."""
        if tasks:
            launch(self.program.kernel(code), tasks, [self.state, *arguments], self.device, cost)
