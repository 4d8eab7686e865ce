"""Noise at a chemical synapse, from a master equation and from particles. Units: µm and µs."""

from synapse.distribution import Distribution, total_variation
from synapse.parameters import S0, S1, S2, Synapse
from synapse.pbs.ensemble import Simulation, simulate
from synapse.version import __version__

__all__ = [
    "S0",
    "S1",
    "S2",
    "Distribution",
    "Simulation",
    "Synapse",
    "__version__",
    "simulate",
    "total_variation",
]
