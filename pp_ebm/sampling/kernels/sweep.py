"""Holds the kernel that runs many moves in each cell of one colour."""

import warp as wp

from pp_ebm.sampling.kernels.buckets import make_cell, population
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import MOVE_COUNT, State, Tally, apply_move
from pp_ebm.sampling.kernels.random import fork, uniform

ENERGY_UNIT = 2.0**-20
"""Energy is tallied in whole units, so that the order of the additions changes no bit."""


@wp.struct
class Plan:
    cells: wp.array[int]  # top-left buckets, colour by colour
    moves_per_cell: wp.array[float]  # each cell's mean number of moves
    thresholds: wp.array[float]  # the cumulative probability before each move
    temperature: wp.array[float]  # (items,)
    sizes: wp.array2d[float]  # (items, moves)
    tally: wp.array3d[wp.int64]  # (lanes, items, each move's tries and acceptances, then energy and count)
    seed: wp.uint64


@device
def visit(first: int, lane: int, turn: int, state: State, plan: Plan) -> None:
    """Run randomly chosen moves in one cell, and add their outcomes to the tally."""
    index = first + wp.tid()
    key = fork(fork(fork(plan.seed, 0), turn), plan.cells[index])
    steps = int(plan.moves_per_cell[index] + uniform(key, 0))
    if steps == 0:
        return
    cell = make_cell(state, plan.cells[index])
    cell.temperature = plan.temperature[cell.item]
    before = population(state, cell)
    tally = Tally()
    change = wp.float64(0.0)
    for step in range(steps):
        own = fork(key, 1 + step)
        chance = uniform(own, 0)
        move = int(0)
        while chance >= plan.thresholds[move + 1]:
            move += 1
        outcome = apply_move(move, state, cell, fork(own, 1), plan.sizes[cell.item, move])
        tally[move] += int(outcome[0])
        tally[MOVE_COUNT + move] += int(outcome[1])
        change += wp.float64(outcome[2])
    for k in range(2 * MOVE_COUNT):
        wp.atomic_add(plan.tally, lane, cell.item, k, wp.int64(tally[k]))
    wp.atomic_add(plan.tally, lane, cell.item, 2 * MOVE_COUNT, wp.int64(wp.round(change / wp.float64(ENERGY_UNIT))))
    wp.atomic_add(plan.tally, lane, cell.item, 2 * MOVE_COUNT + 1, wp.int64(population(state, cell) - before))
