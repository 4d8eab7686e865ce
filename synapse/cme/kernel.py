"""One implicit step of the master equation, compiled, with the size of its residual.

Over a step, each state's probability is a polynomial with Legendre coefficients c_0 … c_15.
They solve the Galerkin equations

    c = p e_0 + h X (A₀ c + B M c),   where A(t) = A₀ + κa(t) B,

p is the start, X integrates and M multiplies by κa(t). Probability only flows down in n, so
the levels are solved one at a time, from the top, until nothing is left to pass on.

Within a level, taking κa(t) at its mean and diagonalising X leaves eight complex tridiagonal
systems. Solving them corrects c, and the correction is repeated until it no longer matters.
A level's arrays are coefficients × columns, where column j is the state o = low + j − 1;
column 0 and those past the last state stay zero.
"""

from typing import Any

import numpy as np
from numba import uint64

from synapse.inputs import Array
from synapse.legendre import INTEGRAL, ODD, TERMS, basis, gauss
from synapse.runtime import compiled

_POLES = TERMS // 2
_FAST = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_SIZES = ODD**-0.5  # at least ∫|L_k|
_SOLVE_ROUNDING = 1e-6  # of one correction: X's eigenvectors have a condition number near 1e9
_MAX_CORRECTIONS = 40

# The places of the sums that `step` returns.
JUMP, UNSOLVED, DROPPED, PAIRS, SLOPES = range(5)


def _diagonalise() -> tuple[Array, Array, Array]:
    """The poles 1/λ of X, one of each conjugate pair, and real maps to and from their space."""
    values, vectors = np.linalg.eig(INTEGRAL)
    poles, vectors = 1 / values[values.imag > 0], vectors[:, values.imag > 0]
    back = 2 * np.hstack([vectors.real, -vectors.imag])
    real, imaginary = np.split(np.linalg.inv(back), 2)
    into = poles[:, None] * (real + 1j * imaginary)
    return np.array([poles.real, poles.imag]), np.vstack([into.real, into.imag]), back


POLES, INTO, BACK = _diagonalise()


def _jump_cost() -> float:
    """1 + ∫|K|: a jump at τ = 0 costs itself, and the residual −K(τ) × jump that follows it."""
    kernel = np.polynomial.Legendre(ODD * (-1.0) ** np.arange(TERMS), domain=[0, 1])
    return 1 + float(np.abs(np.diff(kernel.integ()(np.r_[0, np.sort(kernel.roots()), 1]))).sum())


JUMP_COST = _jump_cost()


def _products() -> Array:
    """Entry [k, l, j] is the coefficient of L_k in L_l L_j."""
    nodes, weights = gauss(2 * TERMS)
    wide, narrow = basis(nodes, terms=2 * TERMS - 1), basis(nodes)
    products = np.einsum("qk,ql,qj->klj", wide * weights[:, None], narrow, narrow)
    products *= (2 * np.arange(2 * TERMS - 1) + 1)[:, None, None]
    products[np.abs(products) < 1e-12] = 0
    products[:, :, 0] = np.eye(2 * TERMS - 1, TERMS)
    return products


PRODUCTS = _products()


@compiled(**_FAST)
def _mix(matrix: Array, given: Array, result: Array) -> None:
    """result = matrix @ given. Too small for BLAS to pay, and BLAS would start threads."""
    for k in range(0, TERMS, 2):
        for j in range(given.shape[1]):
            first = second = 0.0
            for term in range(TERMS):
                first += matrix[k, term] * given[term, j]
                second += matrix[k + 1, term] * given[term, j]
            result[k, j], result[k + 1, j] = first, second


@compiled(**_FAST)
def _factor(poles: Array, up: Array, down: Array, sink: Array, width: int, work: Array) -> None:
    """Factor (pole − h·Q) for all poles at once. Entry 8j + i belongs to column j and pole i.

    A pivot is the rate up plus an excess that is found without subtracting, so it keeps its
    digits however long the step is.
    """
    ups, downs, real, imaginary, share_real, share_imaginary = (
        work[0], work[1], work[2], work[3], work[4], work[5]
    )  # fmt: skip
    for j in range(width + 2):
        for i in range(_POLES):
            at = uint64(_POLES * j + i)
            ups[at], downs[at] = up[j], down[j]
            real[at], imaginary[at] = poles[0, i] + sink[j], poles[1, i]
    for i in range(_POLES):
        share_real[i], share_imaginary[i] = 1.0, 0.0
    for before in range(uint64(_POLES * width)):
        at = before + uint64(_POLES)
        x = real[at] + downs[at] * share_real[before]
        y = imaginary[at] + downs[at] * share_imaginary[before]
        pivot = x + ups[at]
        scale = 1 / (pivot * pivot + y * y)
        real[at], imaginary[at] = pivot * scale, -y * scale
        share_real[at], share_imaginary[at] = (x * pivot + y * y) * scale, y * ups[at] * scale


@compiled(**_FAST)
def _substitute(values: Array, width: int, work: Array) -> None:
    """Solve with the factors, in place. Rows 0 to 7 of `values` are real parts."""
    ups, downs, real, imaginary, x, y = work[0], work[1], work[2], work[3], work[4], work[5]
    for j in range(width + 2):
        for i in range(_POLES):
            at = uint64(_POLES * j + i)
            x[at], y[at] = values[i, j], values[_POLES + i, j]
    for i in range(_POLES):
        x[i] = y[i] = x[_POLES * (width + 1) + i] = y[_POLES * (width + 1) + i] = 0.0
    for before in range(uint64(_POLES * width)):
        at = before + uint64(_POLES)
        a, b = x[at] + ups[before] * x[before], y[at] + ups[before] * y[before]
        x[at], y[at] = a * real[at] - b * imaginary[at], a * imaginary[at] + b * real[at]
    last = uint64(_POLES * (width + 1) - 1)
    for done in range(uint64(_POLES * width)):
        at = last - done
        after = at + uint64(_POLES)
        a, b = downs[after] * x[after], downs[after] * y[after]
        x[at] += a * real[at] - b * imaginary[at]
        y[at] += a * imaginary[at] + b * real[at]
    for j in range(width + 2):
        for i in range(_POLES):
            at = uint64(_POLES * j + i)
            values[i, j], values[_POLES + i, j] = x[at], y[at]
    for k in range(TERMS):
        for j in range(width + 2, values.shape[1]):
            values[k, j] = 0.0


@compiled(**_FAST)
def _binding_norm(pairs: Array, row: Array) -> float:
    """‖h·B row‖₁, with what binding carries out of the window."""
    total = 0.0
    for j in range(row.size - 1):
        total += abs(pairs[j] * row[j] - pairs[j + 1] * row[j + 1])
    return total


@compiled(**_FAST)
def _solve_level(
    tables: Any, rates: Array, start: Array, source: Array, path: Array, width: int,
    target: float, spare: Array, work: Array,
) -> float:  # fmt: skip
    """Fill `path`, and bound the integral of the residual that the corrections leave."""
    poles, into, back, multiply, spread = tables
    pairs, up, down, sink = rates[0], rates[1], rates[2], rates[3]
    columns = path.shape[1]
    first, second = spare[0], spare[1]
    _factor(poles, up, down, sink, width, work)
    for k in range(TERMS):
        for j in range(columns):
            path[k, j] = start[j] if k == 0 else 0.0
            first[k, j] = multiply[k, 0] * start[j]

    left = np.inf
    for correction in range(_MAX_CORRECTIONS):
        if correction:
            _mix(multiply, path, first)
        # Differences of net fluxes conserve mass even where the gross fluxes are huge.
        for k in range(TERMS):
            flux, change, value = first[k], second[k], path[k]
            for j in range(columns - 1):
                flux[j] = pairs[j] * flux[j] - down[j + 1] * value[j + 1]
            flux[columns - 1] = change[0] = 0.0
            for j in range(columns - 1):
                kept = source[k, j + 1] - sink[j + 1] * value[j + 1]
                change[j + 1] = (flux[j] - flux[j + 1]) + kept
        for k in range(TERMS):
            lower, upper = max(k - 1, 0), min(k + 1, TERMS - 1)
            below, above = INTEGRAL[k, lower], INTEGRAL[k, upper]
            initial = 1.0 if k == 0 else 0.0
            for j in range(columns):
                integral = below * second[lower, j] + above * second[upper, j]
                first[k, j] = integral + (initial * start[j] - path[k, j])
        _mix(into, first, second)
        _substitute(second, width, work)
        _mix(back, second, first)

        before, left = left, 0.0
        for k in range(TERMS):
            size = 0.0
            for j in range(columns):
                path[k, j] += first[k, j]
                size += abs(first[k, j])
            left += _SOLVE_ROUNDING * size + spread[k] * _binding_norm(pairs, first[k])
        if left <= target or (correction > 3 and not left < before):
            break
    return left


@compiled(**_FAST)
def step(
    top: int, lows: Any, starts: Any, values: Array, box: Any, receptors: int,
    unbinding: float, degradation: float, decay: Array, gain: Array, length: float,
    tables: Any, allowance: float, terms: int,
) -> tuple[int, Any, Any, Array, Array]:  # fmt: skip
    """Advance `values` (channels × states of the window `top`, `lows`, `starts`) by `length`.

    Channel i also decays at `decay[i, o]`, and is fed by channel i − 1 at `gain[i, o]`. What
    crosses a wall of `box` is meant to go, and is not counted as an error.

    Returns the new window, its values (channels × `terms` × states: the 16 coefficients, or for
    one term their sum, the end of the step) and these sums over all states:

    JUMP: ‖v(0) − p‖₁. UNSOLVED: the residual of the Galerkin equations. DROPPED: what left the
    window. PAIRS: the largest (n − o)(C − o). SLOPES + k: ‖h·B c_k‖₁.

    It gives up as soon as the errors pass `allowance`.
    """
    n_min, n_max, o_min, o_max = box
    multiply = tables[3]
    mean_rate, channels, levels = multiply[0, 0], values.shape[0], lows.size
    negligible = 0.004 * allowance / (levels + 20)
    target = 0.1 * allowance / (levels + 20)
    sums = np.zeros(SLOPES + TERMS)

    capacity, rows, new_top = 0, 0, min(top, n_max)
    new_lows, new_starts = np.zeros(2 * levels + 64, np.int64), np.zeros(2 * levels + 65, np.int64)
    result = np.empty((channels, terms, 3 * starts[levels] // 2 + 256))
    space, work, rates = np.empty(0), np.empty((6, 0)), np.empty((6, 0))
    # The level above: its coefficients, and how much each of its states held over the step.
    above, held = np.empty((channels, TERMS, 0)), np.empty(0)
    above_low, above_width = 0, 0

    for n in range(new_top, n_min - 1, -1):
        index = top - n
        given_low, given_width, first = 0, 0, 0
        if index < levels:
            given_low, first = lows[index], starts[index]
            given_width = starts[index + 1] - first
        elif above_width == 0:
            break
        given = values[:, first : first + given_width]
        ceiling = min(n, o_max)

        # Start from the states that receive enough for their outflow to matter.
        low, high, arriving = ceiling + 1, -1, 0.0
        for from_above in range(2):
            for j in range(above_width if from_above else given_width):
                o = j + (above_low if from_above else given_low)
                if not o_min <= o <= ceiling:
                    continue
                if from_above:
                    passed = length * degradation * (n + 1 - o)
                    amount = held[j + 1] * min(passed, 1.0)
                    arriving += held[j + 1] * passed
                else:
                    amount = 0.0
                    for channel in range(channels):
                        amount += abs(given[channel, j])
                    arriving += amount
                moving = length * (mean_rate * (n - o) * (receptors - o) + unbinding * o)
                if amount * (1 + moving) > negligible:
                    low, high = min(low, o), max(high, o)
        if arriving <= 4 * negligible or high < low:
            sums[DROPPED] += arriving
            low, width, columns, path = 0, 0, 0, above
        else:
            low, high = max(low - 2, o_min), min(high + 2, ceiling)
            while True:
                width = high - low + 1
                columns = (width + 9) // 8 * 8
                block = TERMS * columns
                if columns > capacity:
                    capacity = 2 * columns
                    space = np.empty((3 + 2 * channels) * TERMS * capacity)
                    work, rates = np.empty((6, _POLES * capacity)), np.empty((6, capacity))
                spare = space[: 3 * block].reshape((3, TERMS, columns))
                # Odd and even levels take turns, so the level above stays where it is.
                offset = (3 + channels * (n % 2)) * TERMS * capacity
                path = space[offset : offset + channels * block].reshape((channels, TERMS, columns))
                source, start = spare[2], rates[4]
                unsolved, jump, dropped, leak_low, leak_high = 0.0, 0.0, 0.0, 0.0, 0.0
                for channel in range(channels):
                    for j in range(columns):
                        o = low + j - 1
                        inside = length if 0 < j <= width else 0.0
                        rates[0, j] = inside * (n - o) * (receptors - o)
                        rates[1, j] = mean_rate * rates[0, j]
                        rates[2, j] = inside * unbinding * o
                        rates[3, j] = inside * degradation * (n - o)
                        start[j] = 0.0
                    for j in range(width):
                        rates[3, j + 1] += length * decay[channel, low + j]
                    for j in range(given_width):
                        o = given_low + j
                        if low <= o <= high:
                            start[o - low + 1] = given[channel, j]
                        elif o_min <= o <= o_max:
                            dropped += abs(given[channel, j])
                    shared_low = max(low, above_low)
                    shared = max(min(high + 1, above_low + above_width) - shared_low, 0)
                    for k in range(TERMS):
                        for j in range(columns):
                            source[k, j] = 0.0
                        into = source[k, shared_low - low + 1 :]
                        out_of = above[channel, k, shared_low - above_low + 1 :]
                        for j in range(shared):
                            into[j] = length * degradation * (n + 1 - shared_low - j) * out_of[j]
                        for j in range(width if channel else 0):
                            fed = length * gain[channel, low + j] * path[channel - 1, k, j + 1]
                            source[k, j + 1] += fed

                    own = path[channel]
                    unsolved += _solve_level(
                        tables, rates, start, source, own, width, target, spare, work
                    )
                    for j in range(columns):
                        at_start = 0.0
                        for k in range(0, TERMS, 2):
                            at_start += own[k, j] - own[k + 1, j]
                        jump += abs(at_start - start[j])
                    for k in range(TERMS):
                        rising = 0.0
                        for term in range(TERMS):
                            rising += multiply[k, term] * own[term, width]
                        leak_high += _SIZES[k] * abs(rising) * rates[0, width] * (high < o_max)
                        leak_low += _SIZES[k] * abs(own[k, 1]) * rates[2, 1] * (low > o_min)
                hopeless = not JUMP_COST * (sums[JUMP] + jump) + unsolved <= allowance
                if max(leak_low, leak_high) <= 8 * negligible or (hopeless and rows > 0):
                    break
                if leak_low > 8 * negligible:
                    low = max(low - width // 4 - 4, o_min)
                if leak_high > 8 * negligible:
                    high = min(high + width // 4 + 4, ceiling)
                if high - low + 1 == width:
                    break

            for j in range(above_width):
                o = above_low + j
                if not low <= o <= high:
                    dropped += length * degradation * (n + 1 - o) * held[j + 1]
            sums[JUMP] += jump
            sums[UNSOLVED] += unsolved
            sums[DROPPED] += dropped + leak_low + leak_high
            sums[PAIRS] = max(sums[PAIRS], (n - low) * (receptors - low))
            held = rates[5]
            for j in range(columns):
                held[j] = 0.0
            for channel in range(channels):
                for k in range(TERMS):
                    sums[SLOPES + k] += _binding_norm(rates[0], path[channel, k])
                    for j in range(columns):
                        held[j] += _SIZES[k] * abs(path[channel, k, j])
            if not JUMP_COST * sums[JUMP] + sums[UNSOLVED] + sums[DROPPED] <= allowance:
                break
        above, above_low, above_width = path, low, width

        if rows == 0 and width == 0:
            new_top = n - 1
            continue
        used = new_starts[rows]
        if rows == new_lows.size:
            new_lows, new_starts = _longer(new_lows, rows), _longer(new_starts, rows)
        if used + width > result.shape[2]:
            result = _resized(result, used, 2 * (used + width))
        new_lows[rows], new_starts[rows + 1] = low, used + width
        rows += 1
        for channel in range(channels if width else 0):
            for k in range(TERMS):
                into, out_of = result[channel, k % terms, used:], path[channel, k, 1:]
                for j in range(width):
                    into[j] = out_of[j] + (into[j] if k >= terms else 0.0)

    while rows and new_starts[rows] == new_starts[rows - 1]:
        rows -= 1
    return new_top, new_lows[:rows], new_starts[: rows + 1], result, sums


@compiled()
def _longer(old: Any, more: int) -> Any:
    new = np.zeros(old.size + more, np.int64)
    for i in range(old.size):
        new[i] = old[i]
    return new


@compiled()
def _resized(old: Array, used: int, size: int) -> Array:
    new = np.empty((old.shape[0], old.shape[1], size))
    for channel in range(old.shape[0]):
        for k in range(old.shape[1]):
            for j in range(used):
                new[channel, k, j] = old[channel, k, j]
    return new
