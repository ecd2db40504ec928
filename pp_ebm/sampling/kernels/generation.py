"""Runs one round of multiple birth and death in each cell of one colour (Descombes et al. (2007), section 6.2)."""

import warp as wp

from pp_ebm.sampling.kernels.buckets import Cell, coordinates, holds, make_cell, make_row, member, population
from pp_ebm.sampling.kernels.change import holding, insertion
from pp_ebm.sampling.kernels.linker import device
from pp_ebm.sampling.kernels.model import COVERS, Coordinates, State, unary
from pp_ebm.sampling.kernels.proposals import draw_object, marks_density, pixel_mass
from pp_ebm.sampling.kernels.random import fork, uniform
from pp_ebm.sampling.kernels.totals import add, remove

JUDGED = -3.0e38
BORN, SURVIVED, DISPLACED, ENERGY = range(4)
"""The indices of a cell's report: births, newborns that lived, older objects that died, and the change in energy."""


@wp.struct
class Round:
    cells: wp.array[int]  # top-left buckets, colour by colour
    mass: wp.array[float]  # each cell's birth mass
    pace: wp.array[float]  # births for each unit of birth mass, then the temperature
    turn_to_die: wp.array[float]  # (slots,): the highest is judged first
    newborn: wp.array[int]  # (slots,)
    report: wp.array[wp.vec4]  # (cells,)
    seed: wp.uint64


@device
def give_birth(state: State, cell: Cell, plan: wp.ref[Round], key: wp.uint64, expected: float) -> wp.vec4:
    """Add a Poisson number of objects from the birth map, whatever their energy."""
    report = wp.vec4()
    number = int(0)
    clock = -wp.log(uniform(key, 0))
    while clock < expected:
        number += 1
        own = fork(key, number)
        clock -= wp.log(uniform(own, 0))
        z = draw_object(state, cell, own)
        if holds(cell, z):
            a = make_row(state, cell.item, z)
            report[ENERGY] += insertion(state, a, -1)
            slot = add(state, a)
            if slot >= 0:
                plan.newborn[slot] = 1
                report[BORN] += 1.0
    return report


@device
def birth_rate(state: State, item: int, plan: wp.ref[Round], z: Coordinates) -> float:
    """Return the intensity with which this round gives birth at `z`."""
    return plan.pace[0] * float(pixel_mass(state, item, z)) * marks_density(state, item, z)


@device
def next_to_judge(state: State, cell: Cell, plan: wp.ref[Round]) -> int:
    worst = member(state, cell, 0)
    for k in range(4):
        bucket = cell.bucket + (k >> 1) * state.grid_width + (k & 1)
        for slot in range(bucket * state.capacity, bucket * state.capacity + state.count[bucket]):
            if plan.turn_to_die[slot] > plan.turn_to_die[worst]:
                worst = slot
    return worst


@device
def cull(state: State, cell: Cell, plan: wp.ref[Round], key: wp.uint64) -> wp.vec4:
    """Let each object die or survive, from the worst fit to the best (eq. 32 and 33).

    The odds of death include the birth rate, so the birth map changes the speed and not the distribution.
    """
    report = wp.vec4()
    count = population(state, cell)
    for rank in range(count):
        slot = member(state, cell, rank)
        plan.turn_to_die[slot] = unary(state, state.rows[slot])
        if wp.static(COVERS):  # an object's fit then depends on what the others cover
            plan.turn_to_die[slot] = holding(state, slot)
    for number in range(count):
        slot = next_to_judge(state, cell, plan)
        energy = holding(state, slot)
        chance = uniform(key, number)
        rate = birth_rate(state, cell.item, plan, coordinates(state.rows[slot]))
        if energy > plan.pace[1] * wp.log(chance / ((1.0 - chance) * rate)):
            report[DISPLACED] += float(1 - plan.newborn[slot])
            report[ENERGY] -= energy
            remove(state, slot)
            last = slot - slot % state.capacity + state.count[slot // state.capacity]  # this object moved into `slot`
            plan.turn_to_die[slot] = plan.turn_to_die[last]
            plan.newborn[slot] = plan.newborn[last]
            plan.newborn[last] = 0
        else:
            report[SURVIVED] += float(plan.newborn[slot])
            plan.turn_to_die[slot] = JUDGED
            plan.newborn[slot] = 0
    return report


@device
def renew(first: int, lane: int, turn: int, state: State, plan: Round) -> None:
    """Run the births and then the deaths of one cell, and write its report."""
    index = first + wp.tid()
    key = fork(fork(fork(plan.seed, 1), turn), plan.cells[index])
    cell = make_cell(state, plan.cells[index])
    report = give_birth(state, cell, plan, fork(key, 0), plan.pace[0] * plan.mass[index])
    plan.report[index] = report + cull(state, cell, plan, fork(key, 1))
