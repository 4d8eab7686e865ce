"""Independent solutions for the tests: nothing here uses the package's numerics.

The cleft is one spectral element in x, where the package uses eigenfunctions. The master
equation is the readable generator on its full state space. SciPy integrates both together.
"""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import eval_legendre, roots_jacobi

from synapse.cme.generator import generator

POINTS = 56


def reference(name, **where):
    """The columns of a file in `reference/`, for the rows that match `where`."""
    with open(Path(__file__).parent / "reference" / f"{name}.csv") as file:
        rows = [row for row in csv.DictReader(file) if where.items() <= row.items()]
    assert rows
    return {key: np.array([float(row[key]) for row in rows]) for key in rows[0].keys() - where}


def _element():
    """Gauss-Lobatto nodes and weights on [0, 1], and the matrix that differentiates."""
    nodes = np.r_[-1, roots_jacobi(POINTS - 2, 1, 1)[0], 1]
    values = eval_legendre(POINTS - 1, nodes)
    weights = 1 / (POINTS * (POINTS - 1) * values**2)
    slope = 2 * np.outer(values, 1 / values) / (nodes[:, None] - nodes + np.eye(POINTS))
    np.fill_diagonal(slope, 0)
    np.fill_diagonal(slope, -slope.sum(axis=1))
    return (nodes + 1) / 2, weights, slope


POSITIONS, WEIGHTS, SLOPE = _element()
# In the element's own eigenvectors diffusion is diagonal, which keeps rounding out of the rates.
_, SINGULAR, VECTORS = np.linalg.svd(WEIGHTS[:, None] ** 0.5 * SLOPE * WEIGHTS**-0.5)
SHAPES = (VECTORS * WEIGHTS**-0.5).T
SINGULAR[-1], SHAPES[:, -1] = 0, 1
WALL, MASS = SHAPES[-1], np.eye(POINTS)[-1]
HIDDEN = 1 / 150  # until this age, in a²/D, a release is a Gaussian that the wall cannot feel


class Exact(NamedTuple):
    concentration: np.ndarray  # times × POSITIONS, without releases younger than HIDDEN
    occupied: np.ndarray
    solute: np.ndarray
    joint: np.ndarray  # times × n × o


def exact(s, times, releases=(0,), master=True, rtol=1e-8):
    """The mean field and, if `master`, the joint distribution, at rising `times`.

    Radau's control is cautious: the ℓ1 error stays under `rtol` / 50.
    """
    mixing, catching = s.diffusivity / s.cleft_width**2, s.binding_rate / s.cleft_width
    shape = (s.molecules * len(releases) + 1, s.receptors + 1) if master else (1, 1)
    box = (0, shape[0] - 1, 0, shape[1] - 1)
    still = generator(s, 0, box=box).toarray() * master
    binding = generator(s.replace(unbinding_rate=0, degradation_rate=0), 1, box=box).toarray()
    binding *= master * catching / s.receptors
    decay = mixing * SINGULAR**2 + s.degradation_rate

    def share(t, density, hidden):
        solute = MASS @ density + sum(np.exp(-s.degradation_rate * (t - r)) for r in hidden)
        return WALL @ density / solute if solute > 0 else 0.0, solute

    # The field is in units of one vesicle, so that one absolute tolerance fits everything.
    def change(t, y, hidden):
        density, bound, joint = y[:POINTS], y[POINTS], y[POINTS + 1 :]
        vacant = 1 - bound * s.molecules / s.receptors
        flux = catching * vacant * (WALL @ density) - s.unbinding_rate * bound
        field = -decay * density - flux * WALL
        return np.r_[field, flux, still @ joint + share(t, density, hidden)[0] * binding @ joint]

    def jacobian(t, y, hidden):
        matrix, (ratio, solute) = np.zeros((y.size, y.size)), share(t, y[:POINTS], hidden)
        filling = catching * s.molecules / s.receptors
        flux = (catching - filling * y[POINTS]) * WALL
        flux = np.r_[flux, -filling * WALL @ y[:POINTS] - s.unbinding_rate]
        matrix[: POINTS + 1, : POINTS + 1] = np.outer(np.r_[-WALL, 1], flux)
        matrix[:POINTS, :POINTS] -= np.diag(decay)
        matrix[POINTS + 1 :, POINTS + 1 :] = still + ratio * binding
        if solute > 0:
            gradient = (WALL - ratio * MASS) / solute
            matrix[POINTS + 1 :, :POINTS] = np.outer(binding @ y[POINTS + 1 :], gradient)
        return matrix

    events = [(r, 0, r) for r in releases] + [(r + HIDDEN / mixing, 1, r) for r in releases]
    y, now, hidden, rows = np.zeros(POINTS + 1 + len(still)), 0.0, [], []
    y[-shape[1]] = 1
    for time, kind, release in sorted(events + [(t, 2, None) for t in times]):
        if len(rows) == len(times):
            break
        if time > now:
            options = {"jac": jacobian, "args": (hidden,), "rtol": rtol, "atol": rtol / 1000}
            solved = solve_ivp(change, (now, time), y, "Radau", **options)
            assert solved.success
            y, now = solved.y[:, -1].copy(), time
        if kind == 0:
            hidden.append(release)
            y[POINTS + 1 :] = np.roll(y[POINTS + 1 :], -s.molecules * shape[1])
        elif kind == 1:
            hidden.remove(release)
            left = np.exp(-s.degradation_rate * HIDDEN / mixing)
            gaussian = np.exp(-(POSITIONS**2) / (4 * HIDDEN)) / np.sqrt(np.pi * HIDDEN)
            y[:POINTS] += left * (WEIGHTS * gaussian) @ SHAPES
        else:
            field = (
                SHAPES @ y[:POINTS] / s.cleft_width,
                y[POINTS],
                share(now, y[:POINTS], hidden)[1],
            )
            joint = y[POINTS + 1 :].reshape(shape)[::-1].copy()
            rows.append([*(s.molecules * part for part in field), joint])
    return Exact(*map(np.array, zip(*rows, strict=True)))


def distances(solution, joints):
    """The ℓ1 distance of a solution from `joints` (times × n × o), at each time."""
    result = []
    for time, joint in zip(solution.times, joints, strict=True):
        ours, difference = solution.joint(time), joint.copy()
        difference[np.ix_(ours.n.values, ours.o.values)] -= ours.values
        result.append(np.abs(difference).sum())
    return np.array(result)
