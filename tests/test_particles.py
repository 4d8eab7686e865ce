"""`simulate` against closed forms, two plainer simulations and the master equation."""

import heapq
import math

import numba
import numpy as np
import pytest
from oracle import reference
from scipy import optimize, special, stats

import synapse
from synapse import S0, S1, Synapse, simulate

# Few receptors, unevenly placed, and every reaction as fast as diffusion across the cleft.
SMALL = Synapse(8, 4, 0.01, 0.15, unbinding_rate=0.5, face_width=0.06, receptor_radius=0.01)
LAYOUT = np.array([[0.03, 0.03], [0.01, 0.01], [0.01, 0.035], [0.031, 0.01]])


def intrinsic_rate(s):
    return s.binding_rate * s.face_width**2 / (s.receptors * np.pi * s.receptor_radius**2)


def assert_dsmts(samples, mean, variance):
    """The criteria of the SBML stochastic test suite."""
    runs = len(samples)
    assert np.all(np.abs(np.sqrt(runs / variance) * (samples.mean(axis=0) - mean)) < 3)
    about_mean = np.mean((samples - mean) ** 2, axis=0)
    assert np.all(np.abs(np.sqrt(runs / 2) * (about_mean / variance - 1)) < 5)


def gap(first, second):
    """The difference of two samples' means, and its standard error."""
    error = np.sqrt(first.var(axis=0) / len(first) + second.var(axis=0) / len(second))
    return first.mean(axis=0) - second.mean(axis=0), error


def test_without_binding_each_release_decays_binomially():
    s, times, releases = S0.replace(molecules=100, binding_rate=0), [300, 900, 3000], [700, 0, 700]
    result = simulate(s, times, releases=releases, runs=10_000, seed=1)
    ages = np.subtract.outer(times, releases)
    alive = np.exp(-s.degradation_rate * ages) * (ages >= 0)
    assert_dsmts(result.surviving.samples, 100 * alive.sum(1), 100 * (alive * (1 - alive)).sum(1))
    assert not result.occupied.samples.any()


@pytest.mark.parametrize(("h", "time"), [(1e-6, 3e7), (1e-2, 3e3), (1, 60), (30, 40), (500, 25)])
def test_without_degradation_the_equilibrium_is_that_of_detailed_balance(h, time):
    s = SMALL.replace(molecules=4, degradation_rate=0)
    s = s.replace(
        binding_rate=s.binding_rate * h * s.diffusivity / s.cleft_width / intrinsic_rate(s)
    )
    constant = 0.4
    s = s.replace(unbinding_rate=s.binding_rate / (s.receptors * s.cleft_width * constant))
    o = np.arange(5)
    weights = special.comb(4, o) ** 2 * special.factorial(o) * constant**o
    exact = stats.rv_discrete(values=(o, weights / weights.sum()))
    result = simulate(s, time, runs=20_000 if h < 100 else 1500, layout=LAYOUT, seed=1)
    assert_dsmts(result.occupied.samples, exact.mean(), exact.var())
    assert np.all(result.surviving.samples == 4)


def test_with_slow_binding_a_molecule_is_a_chain_of_three_states():
    # Diffusion is a million times faster than any reaction, so position is forgotten.
    s = SMALL.replace(molecules=1, binding_rate=2e-8, degradation_rate=1e-6, unbinding_rate=5e-7)
    binding, times = s.binding_rate / s.cleft_width, [3e5, 1e6, 5e6]
    rates = [[-binding - s.degradation_rate, s.unbinding_rate], [binding, -s.unbinding_rate]]
    values, vectors = np.linalg.eig(rates)
    free, bound = vectors * np.linalg.solve(vectors, [1, 0]) @ np.exp(np.outer(values, times))
    result = simulate(s, times, runs=100_000, seed=1)
    assert_dsmts(result.occupied.samples, bound, bound * (1 - bound))
    assert_dsmts(result.surviving.samples, free + bound, (free + bound) * (1 - free - bound))
    error = np.sqrt(bound / 100_000)
    assert np.all(np.abs(result.covariance - bound * (1 - free - bound)) < 4 * error)


def plain_event_loop(s, layout, times, releases, runs, rng):
    """The method as it is defined: every attempt waits in one queue, and the series are cut.

    The modes left out hold under a thousandth of the weight, and last under 1e-6 µs.
    """
    h, width = intrinsic_rate(s) * s.cleft_width / s.diffusivity, s.face_width
    brackets = [(n * np.pi, (n + 0.5) * np.pi) for n in range(500)]
    beta = np.array(
        [optimize.brentq(lambda b: b * np.sin(b) - h * np.cos(b), *b) for b in brackets]
    )
    means = np.append(s.cleft_width**2 / (s.diffusivity * beta**2), 0)
    weights = np.cumsum(2 * np.sin(beta) * np.cos(beta) / (beta + np.sin(beta) * np.cos(beta)))

    def travel(time, place, duration):
        life = rng.exponential(1 / s.degradation_rate)
        if life < duration:
            return time + life, "degrade", None
        moved = [x + rng.normal(0, math.sqrt(2 * s.diffusivity * duration)) for x in place]
        return time + duration, "attempt", [width - abs(x % (2 * width) - width) for x in moved]

    def hop(time, place):
        return travel(time, place, rng.exponential(means[weights.searchsorted(rng.random())]))

    counts, layout = np.empty((runs, len(times), 2)), layout.tolist()
    for run in counts:
        queue = sorted((time, "release", 0) for time in releases for _ in range(s.molecules))
        occupied, surviving = set(), 0
        for row, until in zip(run, times, strict=True):
            while queue and queue[0][0] <= until:
                time, kind, where = heapq.heappop(queue)
                if kind == "release":
                    surviving += 1
                    event = travel(time, [width / 2] * 2, means @ rng.exponential(size=len(means)))
                elif kind == "degrade":
                    surviving -= 1
                    continue
                elif kind == "unbind":
                    occupied.remove(where)
                    r, angle = (
                        s.receptor_radius * math.sqrt(rng.random()),
                        rng.uniform(0, 2 * np.pi),
                    )
                    y, z = layout[where]
                    event = hop(time, [y + r * math.cos(angle), z + r * math.sin(angle)])
                else:
                    distances = [math.dist(where, centre) for centre in layout]
                    disc = distances.index(min(distances))
                    if distances[disc] <= s.receptor_radius and disc not in occupied:
                        occupied.add(disc)
                        event = time + rng.exponential(1 / s.unbinding_rate), "unbind", disc
                    else:
                        event = hop(time, where)
                heapq.heappush(queue, event)
            row[:] = len(occupied), surviving
    return counts[..., 0], counts[..., 1]


def test_hopping_ahead_gives_the_law_of_the_plain_event_loop():
    times, releases = [0.3, 1, 2.5, 3, 3.5, 6], [0, 3]
    o, n = plain_event_loop(SMALL, LAYOUT, times, releases, 8000, np.random.default_rng(1))
    result = simulate(SMALL, times, releases=releases, layout=LAYOUT, runs=100_000, seed=1)
    occupied, surviving = result.occupied.samples, result.surviving.samples
    pairs = [(o, occupied), (n, surviving), (o**2, occupied**2), (n * o, surviving * occupied)]
    for theirs, ours in [*pairs, (o[:, 1:] * o[:, :-1], occupied[:, 1:] * occupied[:, :-1])]:
        difference, error = gap(theirs, ours)
        assert np.all(np.abs(difference) < 4 * error)


@numba.njit
def brownian_run(parameters, layout, step, steps, rng):
    """O after so many steps. A step through a free disc binds with probability κ √(π dt/D)."""
    molecules, rate, degradation, unbinding, diffusivity, a, w, r = parameters
    position = np.zeros((molecules, 3))
    position[:, 1:] = w / 2
    holds, alive = np.full(molecules, -1), np.full(molecules, True)
    for _ in range(steps):
        for i in range(molecules):
            if holds[i] >= 0:
                if rng.random() < unbinding * step:
                    distance, angle = r * np.sqrt(rng.random()), 2 * np.pi * rng.random()
                    position[i, 0] = a
                    position[i, 1] = layout[holds[i], 0] + distance * np.cos(angle)
                    position[i, 2] = layout[holds[i], 1] + distance * np.sin(angle)
                    holds[i] = -1
            elif alive[i]:
                crossed = False
                for axis, wall in enumerate((a, w, w)):
                    x = abs(position[i, axis] + np.sqrt(2 * diffusivity * step) * rng.normal())
                    crossed |= axis == 0 and x > a
                    position[i, axis] = abs(2 * wall - x) if x > wall else x
                alive[i] = rng.random() >= degradation * step
                if (
                    crossed
                    and alive[i]
                    and rng.random() < rate * np.sqrt(np.pi * step / diffusivity)
                ):
                    for disc in range(len(layout)):
                        y, z = position[i, 1] - layout[disc, 0], position[i, 2] - layout[disc, 1]
                        if y * y + z * z <= r * r and disc not in holds:
                            holds[i] = disc
    return np.sum(holds >= 0)


@numba.njit
def brownian_runs(parameters, layout, step, steps, runs, rng):
    return np.array([brownian_run(parameters, layout, step, steps, rng) for _ in range(runs)])


def test_a_brownian_stepper_approaches_it_as_the_step_shrinks():
    s, rng = SMALL, np.random.default_rng(1)
    rates = intrinsic_rate(s), s.degradation_rate, s.unbinding_rate, s.diffusivity
    parameters = s.molecules, *rates, s.cleft_width, s.face_width, s.receptor_radius
    exact = simulate(s, 1.0, layout=LAYOUT, runs=200_000, seed=1).occupied.samples
    stepped = [brownian_runs(parameters, LAYOUT, 1 / n, n, 50_000, rng) for n in (16, 64, 256)]
    biases, errors = np.array([gap(samples, exact) for samples in stepped]).T
    assert np.all(-np.diff(biases) > 3 * np.hypot(errors[1:], errors[:-1]))
    # The bias is a series in √dt. These weights cancel its first two terms.
    weights = np.array([1, -6, 8]) / 3
    assert abs(weights @ biases) < 3 * np.linalg.norm(weights * errors) < biases[0] / 3


def assert_moments(result, table):
    for name in ("occupied", "surviving"):
        assert_dsmts(getattr(result, name).samples, table[f"{name}_mean"], table[f"{name}_var"])


@pytest.mark.parametrize("name", ["S0", "S1", "S2"])
def test_late_marginals_are_those_of_the_master_equation(name):
    runs = 1500
    result = simulate(getattr(synapse, name), 1000, runs=runs, seed=1)
    for variable in ("occupied", "surviving"):
        rows = reference("cme_marginals", scenario=name, variable=variable, time="1000")
        cdf = getattr(result, variable).cdf[rows["count"].astype(int)]
        distance = cdf - np.cumsum(rows["probability"])
        # The Dvoretzky-Kiefer-Wolfowitz bound at the level 1e-3.
        assert np.abs(distance).max() < np.sqrt(np.log(2 / 1e-3) / (2 * runs))


def test_a_release_train_has_the_moments_of_the_master_equation():
    table = reference("release_train")
    assert_moments(simulate(S0, table["time"], releases=[2000, 0, 1000], runs=1500, seed=1), table)


def test_a_release_after_a_long_quiet_spell_is_like_the_first():
    result = simulate(SMALL, [1, 1e9 + 1], releases=[0, 1e9], layout=LAYOUT, runs=50_000, seed=1)
    difference, error = gap(*result.occupied.samples.T)
    assert abs(difference) < 3 * error


def test_early_on_a_point_release_binds_less_than_the_mean_field():
    assert simulate(S1, 1, runs=100, seed=1).occupied.samples.max() < 130  # the mean field has 135
