"""Runs a batch of Markov chains, sweep by sweep."""

from collections.abc import Mapping

import torch
import warp as wp
from torch import Tensor

from pp_ebm.energy import Configuration
from pp_ebm.sampling.best import BestState
from pp_ebm.sampling.checkerboard import CheckerboardSweep
from pp_ebm.sampling.history import History
from pp_ebm.sampling.kernels.sweep import ENERGY_UNIT, Plan, visit
from pp_ebm.sampling.moves import Move
from pp_ebm.sampling.schedules import Constant, Schedule
from pp_ebm.sampling.store import ObjectStore

LEAST_MOVES = 0.5
"""Moves per sweep in a cell of no birth mass, so that it can lose what the start state put there."""
SWEEPS_PER_CHECK = 32
"""The host waits for the device only this often, to see whether a bucket overflowed."""
STEP_RANGE = 30.0
"""Tuning keeps a move's size within this factor of the size that it was given."""
CACHE_LINE = 8
"""Rows of padding after each thread's tallies, so that two threads never write to one cache line."""


class Chains:
    """A batch of independent Markov chains, made by `Sampler.start`.

    A sweep visits each cell once, in four kernel launches of one colour each. Chain `k` of image `i` has the index `i *
    chains + k` in every result.
    """

    def __init__(
        self, store: ObjectStore, moves: Mapping[str, Move], moves_per_object: float, adaptive: bool, seed: int
    ) -> None:
        self.store, self.moves, self.seed, self.sweeps = store, moves, seed, 0
        self.checkerboard = CheckerboardSweep(store, visit, lambda mass: moves_per_object * mass + LEAST_MOVES)
        self.moves_per_cell = self.checkerboard.work

        each = self.moves_per_cell.new_tensor([(m.weight, m.size, m.target_acceptance or 0.0) for m in moves.values()])
        weights, self.given_sizes, self.targets = each.T
        self.thresholds = torch.cat([weights.new_zeros(1), weights.cumsum(0)[:-1] / weights.sum(), weights.new_ones(1)])
        self.cooling = (self.targets > 0) * (0.5 if adaptive else 0.0)
        self.sizes = self.given_sizes.repeat(store.items, 1)
        """The size (chains, moves) of each move at temperature 1, as tuned so far."""
        self.energy = self.moves_per_cell.new_zeros(store.items, dtype=torch.float64)
        """The current energy (chains,) of each chain."""
        self._temperature, self._sizes = self.moves_per_cell.new_ones(store.items), self.sizes.clone()
        tallies = (self.checkerboard.lanes, store.items + CACHE_LINE, 2 * len(moves) + 2)
        self._tally = self.energy.new_zeros(tallies, dtype=torch.int64)

    def objects(self) -> Configuration:
        """Return the current state of the chains.

        Returns:
            A configuration with one set of objects for each chain.
        """
        return self.store.objects()

    def run(
        self, sweeps: int, schedule: Schedule | None = None, tune: bool = False, keep_best: bool = False
    ) -> History:
        """Advance every chain by a number of sweeps.

        Args:
            sweeps: The number of sweeps.
            schedule: The temperature of each sweep. By default it is always 1.
            tune: Whether to adapt the step sizes. That suits burn-in and annealing, but not sampling.
            keep_best: Whether to end each chain in the state of lowest energy that it had at the start or after any
                sweep.

        Returns:
            The history of these sweeps.

        Raises:
            UserError: If objects pile up without limit, as they do when the energy is unbounded below.
        """
        history = History.blank(list(self.moves), sweeps, self.store.items, self.store.device)
        best = BestState(self.store, self.energy) if keep_best else None
        for start in range(0, sweeps, SWEEPS_PER_CHECK):
            steps = range(start, min(start + SWEEPS_PER_CHECK, sweeps))
            self._advance(steps, schedule or Constant(), history, tune, best)
            self.sweeps += len(steps)
        if best:
            self.energy = best.restore()
        return history

    def _advance(self, steps: range, schedule: Schedule, history: History, tune: bool, best: BestState | None) -> None:
        """Run some sweeps, and repeat them with larger buckets if one overflows."""
        sizes, energy, kept = self.sizes, self.energy, best and best.kept

        def attempt() -> None:
            for done, step in enumerate(steps):
                history.temperature[step] = schedule.temperature(step, history)
                self._sweep(self.sweeps + done, history, step, history.count[step - 1] if step else self.store.counts())
                if tune:
                    self._tune(history.tried[step], history.accepted[step])
                if best:
                    best.offer(self.energy)

        def undo() -> None:
            self.sizes, self.energy = sizes, energy
            if best and kept:
                best.kept = kept
                best.widen()

        self.checkerboard.with_room(attempt, undo)

    def _sweep(self, number: int, history: History, step: int, count: Tensor) -> None:
        self._temperature.copy_(history.temperature[step])
        torch.mul(self.sizes, self._temperature[:, None] ** self.cooling, out=self._sizes)
        self._tally.zero_()
        self.checkerboard.sweep(number, self._plan)
        tally, moves = self._tally.sum(0)[:-CACHE_LINE], len(self.moves)
        history.tried[step], history.accepted[step] = tally[:, :moves], tally[:, moves:-2]
        self.energy = self.energy + tally[:, -2].double() * ENERGY_UNIT
        # Counting the buckets would wake torch's threads, which then spin on the cores that the kernels need.
        history.energy[step], history.count[step] = self.energy, count + tally[:, -1]

    def _tune(self, tried: Tensor, accepted: Tensor) -> None:
        """Take a Robbins-Monro step on the log of each size. A sweep with few tries says little, so it moves less."""
        excess = (accepted - self.targets * tried) / (tried + 20) * (self.targets > 0)
        self.sizes = (self.sizes * excess.exp()).clamp(self.given_sizes / STEP_RANGE, self.given_sizes * STEP_RANGE)

    def _plan(self) -> Plan:
        plan = Plan()
        plan.cells, plan.moves_per_cell, plan.thresholds = map(
            wp.from_torch, (self.checkerboard.cells, self.moves_per_cell, self.thresholds)
        )
        plan.temperature, plan.sizes, plan.tally = map(wp.from_torch, (self._temperature, self._sizes, self._tally))
        plan.seed = self.seed % 2**64
        return plan
