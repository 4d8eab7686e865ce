"""Where the receptor discs lie, and a grid that finds the disc under a point."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from synapse import inputs
from synapse.inputs import Array
from synapse.parameters import Synapse

_SLACK = 1e-9  # in radii: discs may touch each other and the walls, up to rounding error
_SCATTERED = 0.5  # the coverage up to which discs are dropped one by one; that jams at about 0.55
_DROPS = 200
_SHAKES = 40


class Face(NamedTuple):
    """The discs in units of twice the face's width, and a square grid over them.

    A cell holds the one disc that touches it, or C for none, or −k if several do: then they are
    `crowds[k:]`, up to the next C. Disc C is a dummy that is never free.
    """

    centres: Array  # y and z of each disc in turn
    side: int  # cells across the face; one more row and column hold the far walls
    cells: NDArray[np.signedinteger]
    crowds: NDArray[np.int32]


def _tree(points: Array) -> Any:
    from scipy.spatial import KDTree  # slow to import, and only particles need it

    return KDTree(points, balanced_tree=False, compact_nodes=False)


def _close_pairs(points: Array, distance: float) -> NDArray[np.intp]:
    return _tree(points).query_pairs(distance, output_type="ndarray")


def _drop(count: int, radius: float, width: float, rng: np.random.Generator) -> Array | None:
    """Drop discs uniformly at random, and keep those that land clear of the earlier ones."""
    centres = np.empty((0, 2))
    for _ in range(_DROPS):
        new = rng.uniform(radius, width - radius, (max(count, 1000), 2))
        new = new[np.isinf(_tree(centres).query(new, distance_upper_bound=2 * radius)[0])][:count]
        clear = np.ones(len(new), dtype=bool)
        for later, earlier in sorted(_close_pairs(new, 2 * radius)[:, ::-1].tolist()):
            clear[later] &= not clear[earlier]
        centres = np.concatenate([centres, new[clear]])
        if len(centres) >= count:
            return centres[:count]
    return None


def _lattice(count: int, span: float) -> tuple[float, Array]:
    """The roomiest square or staggered lattice of at least `count` sites, and its spacing."""
    options = []
    for rows in range(1, 2 * math.isqrt(count) + 2):
        columns = -(-count // rows)
        for shift in (0.0, 0.5):
            across, up = span / max(columns - 1 + shift, 0.5), span / max(rows - 1, 0.5)
            spacing = min(across, math.hypot(shift * across, up), 2 * up)
            options.append((round(spacing, 14), rows, columns, shift, across, up))
    spacing, rows, columns, shift, across, up = max(options)
    row, column = np.divmod(np.arange(rows * columns), columns)
    return spacing, np.column_stack([(column + shift * (row % 2)) * across, row * up])


def _shake(
    centres: Array, reach: float, radius: float, width: float, rng: np.random.Generator
) -> Array:
    """Nudge every disc again and again, except where it might meet another or a wall."""
    count = len(centres)
    for _ in range(_SHAKES):
        moved = centres + rng.uniform(-reach, reach, centres.shape)
        allowed = np.all((moved >= radius) & (moved <= width - radius), axis=1)
        pairs = _close_pairs(np.concatenate([moved, centres]), 2 * radius)
        clashes = pairs[pairs[:, 1] - pairs[:, 0] != count]
        allowed[clashes[clashes < count]] = False
        centres = np.where(allowed[:, None], moved, centres)
    return centres


def random_layout(s: Synapse, rng: np.random.Generator) -> Array:
    """Discs dropped at random or, where that would jam, taken from a lattice and shaken."""
    count, radius, width = s.receptors, s.receptor_radius, s.face_width
    if count == 0:
        return np.empty((0, 2))
    coverage = count * math.pi * radius**2 / width**2
    if 2 * radius <= width:
        if coverage <= _SCATTERED and (centres := _drop(count, radius, width, rng)) is not None:
            return centres
        spacing, sites = _lattice(count, width - 2 * radius)
        if count == 1 or spacing >= 2 * radius * (1 - _SLACK):
            chosen = radius + rng.permutation(sites)[:count]
            return _shake(chosen, max(spacing / 2 - radius, 0), radius, width, rng)
    raise ValueError(
        f"cannot fit receptors = {count} discs of receptor_radius = {radius:g} µm on a face of "
        f"face_width = {width:g} µm, of which they would cover {coverage:.0%}; "
        "use fewer receptors, a smaller receptor_radius or a larger face_width"
    )


def check_layout(s: Synapse, layout: Any) -> Array:
    """A user's disc centres in µm, if the discs lie on the face and clear of each other."""
    radius, width = s.receptor_radius, s.face_width
    centres = inputs.array(
        "layout", layout, "µm", low=-math.inf, most=inputs.MAX_RECEPTORS, dimensions=(1, 2)
    )
    if centres.size == 0 == s.receptors:
        return np.empty((0, 2))
    if centres.shape != (s.receptors, 2):
        raise ValueError(
            f"layout must have shape ({s.receptors}, 2), a row (y, z) for each receptor, "
            f"got {centres.shape}; change the layout or receptors"
        )
    outside = np.abs(centres - width / 2).max(axis=1) > width / 2 - radius * (1 - _SLACK)
    if outside.any():
        disc = np.argmax(outside)
        raise ValueError(
            f"layout has disc {disc} at {centres[disc].tolist()} µm, which leaves the face; keep "
            f"centres from {radius:g} to {width - radius:g} µm, or use a larger face_width"
        )
    # Repeated points go first, because a tree cannot split them and would compare every pair.
    _, first, inverse = np.unique(centres, axis=0, return_index=True, return_inverse=True)
    if len(first) < len(centres):
        gaps = np.where(np.bincount(inverse.ravel())[inverse.ravel()] > 1, 0.0, np.inf)
    else:
        gaps = _tree(centres).query(centres, k=2)[0][:, 1]
    if gaps.min() < 2 * radius * (1 - _SLACK):
        raise ValueError(
            f"layout has discs that overlap: disc {np.argmin(gaps)} is {gaps.min():g} µm from "
            f"another; keep centres {2 * radius:g} µm apart, or use a smaller receptor_radius"
        )
    return centres


def face(s: Synapse, layout: Array) -> Face:
    """Index the discs on a grid so fine that few cells touch more than one."""
    count = len(layout)
    side = min(int(6 * math.sqrt(count)) + 1, 1023)  # any finer, and the cache misses cost more
    centres = layout * (side / s.face_width)
    radius = s.receptor_radius * (side / s.face_width) + 1e-6
    block = np.arange(int(2 * radius) + 2 if count else 0)
    near = np.floor(centres - radius).astype(int)[:, :, None] + block
    gaps = np.maximum(np.abs(near + 0.5 - centres[:, :, None]) - 0.5, 0) ** 2
    gaps[(near < 0) | (near > side)] = np.inf
    disc, i, j = np.nonzero(gaps[:, 0, :, None] + gaps[:, 1, None, :] <= radius**2)
    cell = near[disc, 0, i] * (side + 1) + near[disc, 1, j]

    cells: NDArray[np.signedinteger] = np.full((side + 1) ** 2, count, dtype=np.int32)
    cells[cell] = disc
    shared = np.flatnonzero(np.bincount(cell)[cell] > 1)
    shared = shared[np.argsort(cell[shared], kind="stable")]
    crowded, starts = np.unique(cell[shared], return_index=True)
    cells[crowded] = -(starts + np.arange(len(starts)) + 1)
    crowds = np.append(np.insert(disc[shared], starts, count), count).astype(np.int32)
    if max(count, len(crowds)) < 2**15:  # half as much to keep in the cache
        cells = cells.astype(np.int16)
    return Face(np.append(layout / (2 * s.face_width), [0.0, 0.0]), side, cells, crowds)
