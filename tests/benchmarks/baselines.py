"""What `solve` is timed against: the same work done with SciPy, and with Gillespie's method.

Nothing here uses the package's numerics. A `Synapse` only carries the parameters.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from synapse import Synapse

Array = NDArray[np.float64]
Box = tuple[int, int, int, int]

EPSILON = 1e-6
INTERVAL = 50.0
MODES = 120


def scipy_boxes(s: Synapse, time: float) -> tuple[Array, Array]:
    """P_O and P_N at `time`, by the paper's Algorithm 1 with scipy.sparse and RK45."""
    occupied, surviving, rate = _mean_field(s, time)
    edges = np.append(np.arange(0, time, INTERVAL), time)
    joint = np.zeros((s.molecules + 1, s.receptors + 1))
    joint[s.molecules, 0] = 1
    for start, end in zip(edges[:-1], edges[1:], strict=True):
        means = occupied(np.linspace(start, end, 201))
        box = _box(s, joint.sum(axis=1), surviving(end), means)
        inside = np.s_[box[0] : box[1] + 1, box[2] : box[3] + 1]
        kept = joint[inside]
        solution = solve_ivp(
            lambda t, p, fixed, binding: fixed @ p + rate(t) * (binding @ p),
            (start, end),
            kept.ravel(),
            t_eval=[end],
            args=_matrices(s, box),
            rtol=1e-6,
            atol=1e-11,
        )
        if not solution.success:
            raise RuntimeError(solution.message)
        joint = np.zeros_like(joint)
        joint[inside] = solution.y.reshape(kept.shape)
    return joint.sum(axis=0), joint.sum(axis=1)


def gillespie(
    s: Synapse, time: float, *, runs: int = 6000
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Samples of O and N at `time`, from rebop's compiled core.

    rebop has no time-dependent rates, so the cleft is taken as well mixed from the start.
    """
    import rebop

    # The public `run` builds an xarray.Dataset each time, which costs more than the run.
    core = rebop.Gillespie().gillespie
    well_mixed = s.binding_rate / (s.receptors * s.cleft_width)
    core.add_reaction(well_mixed, ["solute", "free"], ["bound"], s.unbinding_rate)
    core.add_reaction(s.degradation_rate, ["solute"], [], None)
    core.set_init({"solute": s.molecules, "free": s.receptors})
    ends = [core.run(time, 1, params={}, seed=seed)[1] for seed in range(runs)]
    bound, solute = (np.array([end[name][-1] for end in ends]) for name in ("bound", "solute"))
    return bound, bound + solute


def _mean_field(s: Synapse, time: float) -> tuple[Callable, Callable, Callable]:
    """Splines of o(t), n(t) and κa(t).

    The concentration at the receptors is the release's Green's function, plus cosine modes
    driven by the flux into the receptors. Modes past the cut follow that flux instantly.
    """
    width, k = s.cleft_width, np.arange(MODES)
    diffusion = s.diffusivity * (np.pi / width) ** 2
    decay = np.append(diffusion * k**2 + s.degradation_rate, 0)
    gain = np.append(np.where(k == 0, -1, -2) / width, 1)  # the last unknown is o(t)
    lag = 2 / (width * diffusion * (MODES - 0.5))
    terms = np.arange(6)

    def solute(t: float) -> float:
        return s.molecules * np.exp(-s.degradation_rate * t)

    def green(t: float) -> float:
        if t == 0:
            return 0.0
        if diffusion * t > 1:
            series = 2 * ((-1.0) ** terms * np.exp(-diffusion * terms**2 * t)).sum() - 1
            return solute(t) * series / width
        spread = 4 * s.diffusivity * t
        images = np.exp(-(((2 * terms + 1) * width) ** 2) / spread).sum()
        return solute(t) * 4 * images / np.sqrt(np.pi * spread)

    def wall(t: float, y: Array) -> tuple[float, float, float]:
        """The flux, the concentration and the binding rate at x = a."""
        binding = s.binding_rate * (1 - y[-1] / s.receptors)
        resolved = green(t) + y[:-1].sum()
        flux = (binding * resolved - s.unbinding_rate * y[-1]) / (1 + binding * lag)
        return flux, resolved - lag * flux, binding

    def jacobian(t: float, y: Array) -> Array:
        _, concentration, binding = wall(t, y)
        by_occupied = -s.binding_rate * concentration / s.receptors - s.unbinding_rate
        gradient = np.append(np.full(MODES, binding), by_occupied) / (1 + binding * lag)
        return np.outer(gain, gradient) - np.diag(decay)

    # κa(t) rises within a microsecond and then drifts, so the knots spread out.
    knots = np.append(0, np.geomspace(1e-6 * time, time, 600))
    solution = solve_ivp(
        lambda t, y: gain * wall(t, y)[0] - decay * y,
        (0, time),
        np.zeros(MODES + 1),
        method="Radau",
        t_eval=knots,
        jac=jacobian,
        rtol=1e-8,
        atol=1e-8,
    )
    if not solution.success:
        raise RuntimeError(solution.message)
    occupied, dissolved = solution.y[-1], solute(knots) + width * solution.y[0]
    at_wall = np.array([wall(t, y)[1] for t, y in zip(knots, solution.y.T, strict=True)])
    rate = s.binding_rate / s.receptors * at_wall / dissolved
    return (
        CubicSpline(knots, occupied),
        CubicSpline(knots, occupied + dissolved),
        CubicSpline(knots, rate),
    )


def _box(s: Synapse, surviving_pmf: Array, surviving_mean: float, occupied_means: Array) -> Box:
    """(n_min, n_max, o_min, o_max), each the first count whose tail is below ε, or the edge."""
    n, o = np.arange(s.molecules + 1), np.arange(s.receptors + 1)
    # A binomial tail is monotone in its mean, so only the extremes of o(t) matter.
    low, high = max(occupied_means.min(), 0) / s.receptors, occupied_means.max() / s.receptors
    return (
        n[stats.binom.cdf(n, s.molecules, surviving_mean / s.molecules) < EPSILON].max(initial=0),
        n[np.cumsum(surviving_pmf[::-1])[::-1] < EPSILON].min(initial=s.molecules),
        o[stats.binom.cdf(o, s.receptors, low) < EPSILON].max(initial=0),
        o[stats.binom.sf(o - 1, s.receptors, high) < EPSILON].min(initial=s.receptors),
    )


def _matrices(s: Synapse, box: Box) -> tuple[sparse.dia_array, sparse.dia_array]:
    """The two parts of A(t) = fixed + κa(t) binding on a box. Diagonal storage is the fastest."""
    n, o = np.mgrid[box[0] : box[1] + 1, box[2] : box[3] + 1].reshape(2, -1)
    solute = np.maximum(n - o, 0)
    bind = solute * (s.receptors - o) * 1.0
    unbind, degrade = s.unbinding_rate * o, s.degradation_rate * solute
    shape, row = (n.size, n.size), box[3] - box[2] + 1
    fixed = [-unbind - degrade, unbind * (o > box[2]), degrade]
    return (
        sparse.dia_array((fixed, [0, 1, row]), shape),
        sparse.dia_array(([-bind, bind * (o < box[3])], [0, -1]), shape),
    )
