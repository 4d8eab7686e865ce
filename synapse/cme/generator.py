"""The matrices Q_n, D_n and A(t) of the master equation dπ/dt = A(t) π, written to be read.

The solvers never build them; tests hold the compiled kernel to this definition. An infeasible
state (o > n) has nothing flowing in or out, so its column is zero.
"""

from typing import Any

import numpy as np
from scipy import sparse

from synapse import inputs
from synapse.parameters import Synapse

_MAX_STATES = 20_000_000


def _level(s: Synapse, n: int) -> tuple[int, Any]:
    inputs.instance("s", s, Synapse)
    return inputs.count("n", n, high=inputs.MAX_RELEASED), np.arange(s.receptors + 1.0)


def level_matrix(s: Synapse, n: int, rate: float) -> sparse.csr_array:
    """Q_n: binding and unbinding among the states with `n` molecules, and all that leaves them.

    `rate` is the macroscopic binding rate κa(t) in 1/µs.
    """
    n, occupied = _level(s, n)
    solute = np.maximum(n - occupied, 0)
    binding = inputs.number("rate", rate, "1/µs") * solute * (s.receptors - occupied)
    unbinding = s.unbinding_rate * occupied * (occupied <= n)
    leaving = binding + unbinding + s.degradation_rate * solute
    return sparse.diags_array(
        [binding[:-1], -leaving, unbinding[1:]], offsets=[-1, 0, 1], format="csr"
    )


def degradation_matrix(s: Synapse, n: int) -> sparse.csr_array:
    """D_n: degradation, from the states with `n` + 1 molecules into those with `n`."""
    n, occupied = _level(s, n)
    return sparse.diags_array(s.degradation_rate * np.maximum(n + 1 - occupied, 0), format="csr")


def generator(
    s: Synapse, rate: float, *, box: tuple[int, int, int, int] | None = None
) -> sparse.csr_array:
    """A(t) for κa(t) = `rate`, with the states ordered by falling n and then by rising o.

    With `box` = (n_min, n_max, o_min, o_max), only the rows and columns of those states.
    """
    inputs.instance("s", s, Synapse)
    if box is None:
        box = (0, s.molecules, 0, s.receptors)
    if np.shape(box) != (4,):
        raise ValueError(f"box must be (n_min, n_max, o_min, o_max), got {box!r}")
    n_min = inputs.count("box's n_min", box[0], high=inputs.MAX_RELEASED)
    n_max = inputs.count("box's n_max", box[1], low=n_min, high=inputs.MAX_RELEASED)
    o_min = inputs.count("box's o_min", box[2], high=s.receptors)
    o_max = inputs.count("box's o_max", box[3], low=o_min, high=s.receptors)
    levels, kept, width = range(n_max, n_min - 1, -1), slice(o_min, o_max + 1), o_max + 1 - o_min
    inputs.check_limit("the number of states in box", len(levels) * width, _MAX_STATES)

    within = sparse.block_diag([level_matrix(s, n, rate)[kept, kept] for n in levels])
    if n_min == n_max:
        return sparse.csr_array(within)
    down = np.concatenate([degradation_matrix(s, n).diagonal()[kept] for n in levels[1:]])
    return sparse.csr_array(within + sparse.diags_array(down, offsets=-width))
