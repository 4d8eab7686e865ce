"""The distribution of a count over time, and the distance between two of them."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from synapse import inputs
from synapse.inputs import Array
from synapse.result import TIME, Request, Result, Variable, draw_band

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDING = 1e-9  # how far a sum of probabilities may pass 1
_QUANTITIES = {"occupied": "occupied receptors", "surviving": "surviving molecules"}


class Distribution(Result):
    """The probabilities of the counts 0, 1, 2, … at each time.

    Mass that a solver lost stays lost: `pmf` may sum to less than 1, and no statistic
    divides by that sum.

    Parameters
    ----------
    pmf
        Probabilities, of shape times × counts, or counts alone for a single time.
    times
        The times in µs, if they are known.
    name
        What is counted, for labels.

    Attributes
    ----------
    samples
        For particles, the counts of each run, of shape runs × times. Otherwise None.
    """

    samples: Any = None
    _provenance: dict[str, Any] = {}

    def __init__(self, pmf: Any, *, times: Any = None, name: str = "count") -> None:
        self.pmf = inputs.array(
            "pmf", pmf, high=1 + _ROUNDING, most=inputs.MAX_ENTRIES, dimensions=(1, 2)
        )
        if self.pmf.size == 0:
            raise ValueError(f"pmf must hold at least one probability, got {pmf!r}")
        if (mass := self.pmf.sum(axis=-1).max()) > 1 + _ROUNDING:
            raise ValueError(f"pmf must sum to at most 1 at each time, got {mass}")
        self.times = None if times is None else inputs.times(times).asked[()]
        if times is not None and np.shape(self.times) != self.pmf.shape[:-1]:
            raise ValueError(
                f"times has shape {np.shape(self.times)}, which does not fit "
                f"a pmf of shape {self.pmf.shape}"
            )
        self.name = name

    @classmethod
    def _of(cls, request: Request, name: str, pmf: Array, **attributes: Any) -> Distribution:
        """Wrap a model's own output, given at the distinct times, without a copy."""
        self = cls.__new__(cls)
        Result.__init__(self, request)
        self.pmf, self.name = request.times.arrange(pmf), name
        self._provenance = request.attributes | attributes
        return self

    @property
    def counts(self) -> Any:
        """The counts that the last axis of `pmf` stands for."""
        return np.arange(self.pmf.shape[-1])

    @property
    def cdf(self) -> Array:
        """The probability of each count or a lower one."""
        return np.cumsum(self.pmf, axis=-1)

    @cached_property
    def mean(self) -> Any:
        """The mean at each time."""
        return self.pmf @ self.counts.astype(float)

    @cached_property
    def var(self) -> Any:
        """The variance at each time, summed about the mean so that no digits cancel."""
        counts = self.counts
        rows = zip(np.atleast_2d(self.pmf), np.atleast_1d(self.mean), strict=True)
        variances = [row @ (counts - mean) ** 2 for row, mean in rows]
        return np.reshape(variances, np.shape(self.mean))[()]

    @property
    def std(self) -> Any:
        """The standard deviation at each time."""
        return np.sqrt(self.var)

    def quantile(self, q: Any) -> Any:
        """The smallest count with mass whose `cdf` reaches `q`, at each time.

        A sequence of levels adds a first axis. A level that falls in the lost mass is refused.
        """
        levels = inputs.array("q", q, high=1.0)
        cdf = self.cdf
        # A running sum such as 0.7 + 0.1 may fall short of its level by rounding alone.
        reach = levels * (1 - 1e-13)
        if levels.size and reach.max() > (mass := cdf[..., -1].min()):
            raise ValueError(
                f"q must be at most {mass}, the mass that this distribution holds, "
                f"got {levels.max()}"
            )
        found = [np.argmax((cdf >= level) & (cdf > 0), axis=-1) for level in reach.flat]
        return np.reshape(found, levels.shape + cdf.shape[:-1])[()]

    def _variables(self) -> dict[str, Variable]:
        time = TIME if self.pmf.ndim == 2 else ()
        axis = {"occupied": "o", "surviving": "n"}.get(self.name, "count")
        return {
            axis: ((axis,), self.counts, "1"),
            "pmf": ((*time, axis), self.pmf, "1"),
            "mean": (time, self.mean, "1"),
            "var": (time, self.var, "1"),
            "samples": (("run", *time), self.samples, "1"),
        }

    def _prefixed(self) -> dict[str, Variable]:
        """The variables under names that can stand beside those of another count."""
        return {
            key if value[0] == (key,) else f"{self.name}_{key}": value
            for key, value in self._variables().items()
        }

    def _attributes(self) -> dict[str, Any]:
        return self._provenance | {"quantity": self.name}

    def _summary(self, last: Any) -> str:
        mean, std = (np.ravel(np.asarray(value)[last])[-1] for value in (self.mean, self.std))
        return f"{self.name} {mean:.2f} ± {std:.2f}"

    def _draw(self, ax: Axes, **style: Any) -> None:
        quantity = _QUANTITIES.get(self.name, self.name)
        if self.times is not None and np.unique(self.times).size > 1:
            draw_band(ax, self.times, self.mean, self.std, quantity, **style)
            return
        rows = np.atleast_2d(self.pmf)
        visible = np.flatnonzero(rows.max(axis=0) >= 1e-4 * rows.max())
        shown = np.arange(max(visible[0] - 1, 0), min(visible[-1] + 2, rows.shape[1]))
        style.setdefault("marker", ".")
        ax.plot(shown, rows[:, shown].T, **style)
        ax.set(xlabel=quantity, ylabel="probability")


class Counts(Result):
    """A result that follows both counts, N and O."""

    occupied: Distribution
    surviving: Distribution
    covariance: Any

    def _variables(self) -> dict[str, Variable]:
        return {
            **self.surviving._prefixed(),
            **self.occupied._prefixed(),
            "covariance": (TIME, self.covariance, "1"),
        }

    def _summary(self, last: Any) -> str:
        return f"{self.occupied._summary(last)}, {self.surviving._summary(last)}"

    def _draw(self, ax: Axes, **style: Any) -> None:
        self.occupied._draw(ax, **style)


def total_variation(p: Distribution, q: Distribution) -> Any:
    """Half the ℓ1 distance between two distributions, one value per time.

    They must be at the same times. Counts that only one of them lists have probability zero
    in the other.
    """
    inputs.instance("p", p, Distribution)
    inputs.instance("q", q, Distribution)
    known = p.times is not None and q.times is not None
    if p.pmf.shape[:-1] != q.pmf.shape[:-1] or (
        known and not np.allclose(p.times, q.times, rtol=1e-12, atol=0)
    ):
        raise ValueError(
            f"p and q must be at the same times, got {p.times} (pmf of shape {p.pmf.shape}) "
            f"and {q.times} (pmf of shape {q.pmf.shape})"
        )
    short, long = sorted((p.pmf, q.pmf), key=lambda pmf: pmf.shape[-1])
    size = short.shape[-1]
    return (np.abs(long[..., :size] - short).sum(axis=-1) + long[..., size:].sum(axis=-1)) / 2
