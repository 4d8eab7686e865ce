"""The event loop: molecules that compete for receptors, with no time step.

Molecules meet only through the discs. A molecule that binds draws its time of leaving at once, so
any attempt on that disc before then is sure to fail, as is any attempt between the discs. Each
molecule therefore hops ahead on its own until it tries a disc that may be free. Only that attempt
waits in the queue, for every earlier event to be settled.

No draw depends on the output times: they only say when to read the counts and when to stop.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from synapse.inputs import MAX_TIME, Array
from synapse.pbs.layout import Face
from synapse.pbs.passage import Motion, fill_arrivals, fill_hops, fill_stays, fold
from synapse.pbs.variates import LANES, Streams, exponential, inlined
from synapse.runtime import compiled

Integers = NDArray[np.int64]

# What a molecule does at its next event. From 0 up, it tries the disc of that number.
_RELEASE, _DEGRADE, _UNBIND, _RESUME = -1, -2, -3, -4
_NEVER = 2 * MAX_TIME
_HOPS = 32  # ahead at most, which limits the work wasted past the last output time
_EVENTS = 200_000  # in one call, so that Python can look for an interrupt
_MOLECULE = np.dtype([("y", "f8"), ("z", "f8"), ("death", "f8"), ("action", "i8")])


class Workspace(NamedTuple):
    """All that a run must remember between two calls of `advance`."""

    molecules: NDArray[np.void]
    free_from: Array  # when each disc's last known occupant leaves
    keys: Integers  # a tournament tree of event times, as bits: they sort as the times do
    winners: NDArray[np.int32]  # the molecule that each key belongs to
    hops: Array
    stays: Array
    arrivals: Array
    counters: Integers  # run, output, occupied, surviving; entries used of the three batches


def workspace(molecules: int, receptors: int) -> Workspace:
    """Room for runs with so many molecules in all."""
    nodes = 2 << max(molecules - 1, 3).bit_length()
    keys, winners = np.empty(nodes, dtype=np.int64), np.empty(nodes, dtype=np.int32)
    hops, stays, arrivals = np.empty((3, 3 * LANES))
    counters = np.array([0, -1, 0, 0, 0, 0, 0], dtype=np.int64)
    state = np.empty(molecules, _MOLECULE), np.empty(receptors + 1)
    return Workspace(*state, keys, winners, hops, stays, arrivals, counters)


def _define_prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask the processor to bring `array[index]` into its cache. This changes no value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, arguments[1:]), ir.IntType(8).as_pointer())
        hints = [ir.IntType(32)(hint) for hint in (0, 3, 1)]  # to read, soon, as data
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *hints)])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(prefetch, [address, *hints])

    return types.none(array, types.int64), generate


_prefetch: Any = intrinsic(_define_prefetch)


@inlined
def _schedule(keys: Integers, winners: NDArray[np.int32], molecule: int, time: float) -> None:
    """Set a molecule's next event and replay its matches. The lower number wins a tie."""
    one = np.uint64(1)
    node, key = np.uint64(len(keys) // 2 + molecule), np.float64(time).view(np.int64)
    keys[node] = key
    while node > one:
        rival, other = keys[node ^ one], winners[node ^ one]
        lost = (rival - np.int64(node & one) - key) >> 63  # a mask: a branch would be a coin toss
        key ^= (key ^ rival) & lost
        molecule ^= (molecule ^ other) & lost
        node >>= one
        keys[node], winners[node] = key, molecule


@compiled()
def _reset(work: Workspace, births: Array) -> None:
    leaves = len(work.keys) // 2
    for molecule in range(leaves):
        birth = births[molecule] if molecule < len(births) else _NEVER
        work.keys[leaves + molecule] = np.float64(birth).view(np.int64)
        work.winners[leaves + molecule] = molecule
    for node in range(leaves - 1, 0, -1):  # births ascend, so every left child wins
        work.keys[node], work.winners[node] = work.keys[2 * node], work.winners[2 * node]
    for molecule in range(len(births)):
        work.molecules[molecule]["action"] = _RELEASE
    for disc in range(len(work.free_from)):
        work.free_from[disc] = 0.0
    work.free_from[-1] = np.inf


@inlined
def _distance_squared(centres: Array, disc: int, y: float, z: float) -> float:
    return (y - centres[np.uint32(2 * disc)]) ** 2 + (z - centres[np.uint32(2 * disc + 1)]) ** 2


@inlined
def disc_near(face: Face, radius: float, y: float, z: float) -> int:
    """The only disc that can cover a point, which may be the dummy."""
    row, column = np.int64(y * (2 * face.side)), np.int64(z * (2 * face.side))
    disc = np.int64(face.cells[np.uint64(row * (face.side + 1) + column)])
    if disc < 0:
        entry, dummy = -disc, face.crowds[0]
        disc = np.int64(face.crowds[entry])
        while disc != dummy and _distance_squared(face.centres, int(disc), y, z) > radius * radius:
            entry += 1
            disc = np.int64(face.crowds[entry])
    return int(disc)


@compiled(fastmath={"contract"})
def advance(
    motion: Motion,
    face: Face,
    births: Array,
    times: Array,
    streams: Streams,
    work: Workspace,
    counts: Integers,
) -> bool:
    """Fill `counts` (occupied and surviving × runs × times) a little further. True when done."""
    molecules, free_from, keys, winners, hops, stays, arrivals, counters = work
    run, output, occupied, surviving, hop, stay, arrival = counters
    state = streams[run]
    for _ in range(_EVENTS):
        if output < 0:
            _reset(work, births)
            state = streams[run]
            output = occupied = surviving = 0
            hop = stay = arrival = LANES

        time, number = float(np.int64(keys[1]).view(np.float64)), winners[1]
        while output < len(times) and times[output] < time:
            counts[0, run, output], counts[1, run, output] = occupied, surviving
            output += 1
        if output == len(times):
            run, output = run + 1, -1
            if run == len(streams):
                return True
            continue

        for k in range(4):  # this molecule's first matches, and the molecules likely to be next
            _prefetch(keys, (len(keys) // 2 + number) >> k)
            _prefetch(winners, (len(keys) // 2 + number) >> k)
            _prefetch(molecules, winners[4 + k])
        molecule = molecules[np.uint64(number)]
        y, z, death, action = molecule["y"], molecule["z"], molecule["death"], molecule["action"]
        if action >= 0 and free_from[np.uint64(action)] <= time:
            if stay == LANES:
                fill_stays(state, motion, stays)
                stay = 0
            occupied += 1
            time = free_from[action] = min(time + stays[stay], _NEVER)
            y = face.centres[2 * action] + stays[LANES + stay]
            z = face.centres[2 * action + 1] + stays[2 * LANES + stay]
            death, action = min(death + stays[stay], _NEVER), _UNBIND  # no ageing while bound
            stay += 1
        elif action == _DEGRADE:
            surviving -= 1
            time = _NEVER
        else:
            occupied -= action == _UNBIND
            if action == _RELEASE:
                if arrival == LANES:
                    fill_arrivals(state, motion, arrivals)
                    arrival = 0
                surviving += 1
                death = min(time + motion.life * exponential(state, 0), _NEVER)
                time += arrivals[arrival]
                y, z = 0.25 + arrivals[LANES + arrival], 0.25 + arrivals[2 * LANES + arrival]
                arrival += 1
            if hop == LANES:
                fill_hops(state, motion, hops)
                hop = 0
            action, last = _RESUME, min(hop + _HOPS, LANES)
            while hop < last:
                time += hops[np.uint64(hop)]
                y, z = y + hops[np.uint64(LANES + hop)], z + hops[np.uint64(2 * LANES + hop)]
                hop += 1
                if time >= death:
                    time, action = death, _DEGRADE
                    break
                at_y, at_z = fold(y), fold(z)
                disc = disc_near(face, motion.radius, at_y, at_z)
                outside = _distance_squared(face.centres, disc, at_y, at_z) - motion.radius**2
                if max(outside, free_from[np.uint64(disc)] - time) <= 0:  # one branch, not two
                    action = disc
                    break
            y, z = fold(y), fold(z)
        molecule["y"], molecule["z"], molecule["death"], molecule["action"] = y, z, death, action
        _schedule(keys, winners, number, time)

    for place, value in enumerate((run, output, occupied, surviving, hop, stay, arrival)):
        counters[place] = value
    return False
