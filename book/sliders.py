"""Sliders that need no kernel: every frame is drawn as SVG when the cell runs.

The drawing is by hand and on a coarse grid, so that it is small and is the same text under any
version of any library.
"""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from synapse import Distribution
from synapse.plot import STYLES

_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 505, 34, 270
_DASHES = {"cme": "none", "hypergeometric": "7 4", "binomial": "9 3 2 3"}
_REGIONS = {0.99: "#fdd9c9", 0.9: "#fc9272", 0.5: "#d62728"}
_MOVE = (
    "const root = this.closest('.slider');"
    "const [label, drawing] = root.dataset.frames.split('\\n')[this.value].split('|');"
    "root.querySelector('svg').innerHTML = drawing;"
    "root.querySelector('output').textContent = label;"
    "this.setAttribute('aria-valuetext', label);"
)


@dataclass(frozen=True)
class Slider:
    """Drawings by their labels, of which the one at index `start` is shown first."""

    description: str
    frames: Mapping[str, str]
    start: int

    def __repr__(self) -> str:
        return f"<Slider of {len(self.frames)} frames: {self.description}>"

    def _repr_html_(self) -> str:
        label, drawing = list(self.frames.items())[self.start]
        frames = html.escape("\n".join(map("|".join, self.frames.items())), quote=False)
        return (
            f'<div class="slider" style="max-width:36rem;margin:auto" data-frames="{frames}">\n'
            f'<svg viewBox="0 0 520 320" role="img" aria-label="{self.description}" '
            'style="width:100%;background:white;border-radius:4px;font:14px sans-serif" '
            f'fill="#222" text-anchor="middle">{drawing}</svg>\n'
            f'<input type="range" max="{len(self.frames) - 1}" value="{self.start}" '
            f'aria-label="{self.description}" aria-valuetext="{label}" autocomplete="off" '
            f'style="width:100%;margin:0.5em 0;accent-color:#d62728" oninput="{_MOVE}">\n'
            f'<output style="display:block;text-align:center">{label}</output>\n</div>'
        )


@dataclass(frozen=True)
class Axis:
    """An axis from `low` to `high`, with a tick at each multiple of `step`."""

    label: str
    low: float
    high: float
    step: float

    @property
    def ticks(self) -> Any:
        return self.step * np.arange(np.ceil(self.low / self.step), self.high / self.step + 1e-9)

    def place(self, values: Any, start: float, end: float) -> Any:
        return start + (end - start) * (values - self.low) / (self.high - self.low)


def _axes(x: Axis, y: Axis) -> str:
    marks, labels = f"M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}", ""
    for tick in x.ticks:
        place = f"{x.place(tick, _LEFT, _RIGHT):.0f}"
        marks += f"M{place} {_BOTTOM}v5"
        labels += f"<text x='{place}' y='{_BOTTOM + 20}'>{tick:g}</text>"
    for tick in y.ticks:
        place = f"{y.place(tick, _BOTTOM, _TOP):.0f}"
        marks += f"M{_LEFT} {place}h-5"
        labels += f"<text x='{_LEFT - 8}' y='{place}' dy='5' text-anchor='end'>{tick:g}</text>"
    return (
        f"<path d='{marks}' fill='none' stroke='#222'/>{labels}"
        f"<text x='{(_LEFT + _RIGHT) // 2}' y='{_BOTTOM + 42}'>{x.label}</text>"
        f"<text transform='translate(18 {(_TOP + _BOTTOM) // 2})rotate(-90)'>{y.label}</text>"
    )


def _key(place: int, label: str, stroke: str) -> str:
    left = _LEFT + 150 * place
    return (
        f"<path d='M{left} 15h28' {stroke}/>"
        f"<text x='{left + 34}' y='20' text-anchor='start'>{label}</text>"
    )


def curves(distributions: Mapping[str, Distribution], x: Axis, y: Axis) -> str:
    """One frame: the distributions of a count at one time, under their keys in `STYLES`."""
    drawing = _axes(x, y)
    for place, (key, distribution) in enumerate(distributions.items()):
        shown = (x.low <= distribution.counts) & (distribution.counts <= x.high)
        if distribution.pmf[shown].sum() < 0.99 or distribution.pmf.max() > y.high:
            raise ValueError(f"the axes {x} and {y} cut off the {key} distribution")
        across = x.place(distribution.counts[shown], _LEFT, _RIGHT)
        up = y.place(distribution.pmf[shown], _BOTTOM, _TOP)
        points = " ".join(f"{a:.0f},{b:.1f}" for a, b in zip(across, up, strict=True))
        colour = to_hex(STYLES[key]["color"])
        stroke = f"stroke='{colour}' stroke-width='2' stroke-dasharray='{_DASHES[key]}'"
        drawing += f"<polyline points='{points}' fill='none' {stroke}/>"
        drawing += _key(place, STYLES[key]["label"], stroke)
    return drawing


def regions(joint: Any, path: Sequence[Any], x: Axis, y: Axis) -> str:
    """One frame: the likeliest states (n, o) of `joint`, with the curve `path` = (n, o) on top."""
    grid = joint.transpose("o", "n").sortby(["o", "n"])
    n, o, descending = grid.n.values, grid.o.values, np.sort(grid.values, axis=None)[::-1]
    drawing, shapes = _axes(x, y), ""
    for place, (mass, colour) in enumerate(_REGIONS.items()):
        inside = grid.values >= descending[np.searchsorted(descending.cumsum(), mass)]
        # Each run of neighbouring states in a row is one stroke, a state wide.
        rows, edges = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
        runs = zip(o[rows[::2]], n[edges[::2]], edges[1::2] - edges[::2], strict=True)
        strokes = "".join(f"M{first} {row}h{length}" for row, first, length in runs)
        shapes += f"<path d='{strokes}' stroke='{colour}'/>"
        drawing += _key(place, f"{mass:.0%} of mass", f"stroke='{colour}' stroke-width='12'")
    scale = (_RIGHT - _LEFT) / (x.high - x.low), (_TOP - _BOTTOM) / (y.high - y.low)
    origin = x.place(-0.5, _LEFT, _RIGHT), y.place(0, _BOTTOM, _TOP)
    across, up = x.place(path[0], _LEFT, _RIGHT), y.place(path[1], _BOTTOM, _TOP)
    points = " ".join(f"{a:.0f},{b:.1f}" for a, b in zip(across, up, strict=True))
    return (
        f"<g shape-rendering='crispEdges' transform='translate({origin[0]:.1f} {origin[1]:.1f})"
        f"scale({scale[0]:.4f} {scale[1]:.4f})'>{shapes}</g>{drawing}"
        f"<polyline points='{points}' fill='none' stroke='#222' stroke-dasharray='2 3'/>"
    )
