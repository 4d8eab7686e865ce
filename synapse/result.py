"""What every result shares: its times, a short repr, a plot and export to xarray."""

from __future__ import annotations

import copy
import dataclasses
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from synapse import inputs
from synapse.inputs import Array
from synapse.parameters import UNITS, Synapse
from synapse.version import __version__

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
TIME = ("time",)

# A variable of a dataset: its dimensions, its values and its units.
Variable = tuple[tuple[str, ...], Any, str]


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments that every model takes."""

    synapse: Synapse
    times: inputs.Times
    releases: Array

    @classmethod
    def check(cls, s: Synapse, times: Any, releases: Any) -> Request:
        inputs.instance("s", s, Synapse)
        releases = inputs.releases(releases, s.molecules)
        return cls(s, inputs.times(times, releases=releases), releases)

    @property
    def released(self) -> Any:
        """How many molecules have been released by each distinct time, that time included."""
        return self.synapse.molecules * np.searchsorted(self.releases, self.times.distinct, "right")

    @property
    def attributes(self) -> dict[str, Any]:
        """The parameters and their units, in types that any netCDF format can hold."""
        units = {f"{name}_units": unit for name, unit in UNITS.items()}
        # netCDF reads a list of one number back as that number.
        releases = {"releases": self.releases.squeeze()[()], "releases_units": "µs"}
        return dataclasses.asdict(self.synapse) | units | releases


def dataset(
    variables: dict[str, Variable], times: Any, attributes: dict[str, Any]
) -> xarray.Dataset:
    """Label copies of arrays with units and provenance. A lone time drops the dimension `time`."""
    import xarray

    dropped = () if times is None or np.ndim(times) else TIME
    labelled = {
        name: (tuple(d for d in dimensions if d not in dropped), np.array(values), {"units": units})
        for name, (dimensions, values, units) in {**variables, "time": (TIME, times, "µs")}.items()
        if values is not None
    }
    coordinates = {"time": labelled.pop("time")} if times is not None else {}
    versions = {"synapse_version": __version__, "format_version": FORMAT_VERSION}
    return xarray.Dataset(labelled, coordinates, copy.deepcopy(attributes) | versions)


def draw_band(ax: Axes, times: Any, mean: Any, std: Any, quantity: str, **style: Any) -> None:
    """Draw a mean over time, with one standard deviation on either side."""
    times, first = np.unique(times, return_index=True)
    mean, std = np.atleast_1d(mean)[first], np.atleast_1d(std)[first]
    if times.size == 1:
        style.setdefault("marker", "o")
        ax.errorbar(times, mean, std, **style)
    else:
        (line,) = ax.plot(times, mean, **style)
        ax.fill_between(times, mean - std, mean + std, color=line.get_color(), alpha=0.2, lw=0)
    ax.set(xlabel="time (µs)", ylabel=quantity)


class Result(ABC):
    """Values at `.times` (µs), which are in the order that they were asked for."""

    times: Any

    def __init__(self, request: Request) -> None:
        self._request = request
        self.synapse = request.synapse
        self.releases = request.releases.copy()
        self.times = request.times.asked.copy()[()]

    @abstractmethod
    def _variables(self) -> dict[str, Variable]: ...

    @abstractmethod
    def _summary(self, last: Any) -> str:
        """A few words on the values at index `last`, the latest time."""

    @abstractmethod
    def _draw(self, ax: Axes, **style: Any) -> None: ...

    def _attributes(self) -> dict[str, Any]:
        return self._request.attributes

    def to_xarray(self) -> xarray.Dataset:
        """The result with its units, parameters and package version, ready for `.to_netcdf`."""
        return dataset(self._variables(), self.times, self._attributes())

    def plot(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the result on `ax`, or on a new figure. `style` goes to matplotlib."""
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots()
        self._draw(ax, **style)
        return ax

    def __repr__(self) -> str:
        name = type(self).__name__
        if self.times is None:
            return f"<{name}: {self._summary(...)}>"
        last = int(np.argmax(self.times)) if np.ndim(self.times) else ()
        span = f" at {np.size(self.times)} times; " if np.size(self.times) > 1 else " "
        return f"<{name}{span}at {self.times[last]:g} µs: {self._summary(last)}>"
