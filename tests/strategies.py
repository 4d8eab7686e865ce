"""Random small synapses, over decades of each rate and with slow diffusion among them."""

from hypothesis import strategies as st

from synapse import Synapse


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


def rates(low, high):
    return st.one_of(decades(low, high), decades(low, high), decades(low, high), st.just(0.0))


def synapses(most=6):
    counts = st.integers(1, most)
    return st.builds(
        Synapse, counts, counts, decades(-6, -1), rates(-5, -1), rates(-4, 0), decades(-7, -2)
    )


def horizon(s, wanted):
    """`wanted`, or sooner if the cleft would be too empty for the oracle's c(a,t)/∫c."""
    emptying = s.degradation_rate
    if s.unbinding_rate == 0:
        emptying += min(s.binding_rate / s.cleft_width, 2.5 * s.diffusivity / s.cleft_width**2)
    return min(wanted, 10 / emptying) if emptying else wanted
