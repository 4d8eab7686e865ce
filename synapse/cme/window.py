"""The states that hold mass: for each n, one run of consecutive o."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from synapse.inputs import Array


class Box(NamedTuple):
    """A rectangle of states, with its edges included."""

    n_min: int
    n_max: int
    o_min: int
    o_max: int


@dataclass(frozen=True, eq=False)
class Window:
    """Level i is n = `top` − i. Its states start at o = `lows[i]` and at place `starts[i]`."""

    top: int
    lows: Any
    starts: Any

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    def states(self) -> tuple[Any, Any]:
        """The n and the o of each state."""
        widths = np.diff(self.starts)
        surviving = np.repeat(self.top - np.arange(widths.size), widths)
        return surviving, np.arange(self.size) + np.repeat(self.lows - self.starts[:-1], widths)

    def rectangle(self, values: Array) -> tuple[Any, Any, Array]:
        """The rising n and o of the smallest box around the window, and `values` spread over it."""
        surviving, occupied = self.states()
        if not self.size:
            return surviving, occupied, np.zeros((0, 0))
        n, o = (np.arange(count.min(), count.max() + 1) for count in (surviving, occupied))
        spread = np.zeros((n.size, o.size))
        spread[surviving - n[0], occupied - o[0]] = values
        return n, o, spread


# Before the first release there is one state, (0, 0).
EMPTY_CLEFT = Window(0, np.array([0]), np.array([0, 1]))
