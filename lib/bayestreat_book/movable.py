"""A figure with sliders. Every position is computed here, and theme/movable.html only draws it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from IPython import get_ipython
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.results import style

from .fingerprint import summary
from .text import num

_COLOURS = {"blue": style.BLUE, "red": style.RED, "ink": "black", "grey": "#B4B4B4"}


class Slider(NamedTuple):
    name: str
    values: Sequence[float] | Array
    digits: int
    start: int  # a position among the values

    def text(self, position: int) -> str:
        return str(num(self.values[position], self.digits))


class Mark(NamedTuple):
    """A line through some points, the area that they enclose, or a dot at each."""

    kind: Literal["line", "dashes", "area", "dots"]
    colour: Literal["blue", "red", "ink", "grey"]
    x: ArrayLike
    y: ArrayLike
    label: str = ""


class Panel(NamedTuple):
    """Axes, which stay as they are while the sliders move. Labels are plain text."""

    xlabel: str
    xlim: tuple[float, float]
    ylabel: str
    ylim: tuple[float, float]


class Frame(NamedTuple):
    """What one position of the sliders shows: the marks of each panel, and named numbers."""

    marks: Sequence[Sequence[Mark]]
    readout: Mapping[str, str]


@dataclass
class Movable:
    """`frame` takes a value from each slider. `stills` are the positions that print shows."""

    sliders: Sequence[Slider]
    panels: Sequence[Panel]
    frame: Callable[..., Frame]
    stills: Sequence[tuple[int, ...]]

    def __post_init__(self) -> None:
        self.frames = {
            at: self.frame(*(s.values[i] for s, i in zip(self.sliders, at, strict=True)))
            for at in product(*(range(len(slider.values)) for slider in self.sliders))
        }

    def _ipython_display_(self) -> None:
        """Show the still figure, with the frames where the build will find them."""
        figure = self.still()
        data, metadata = get_ipython().display_formatter.format(figure)
        plt.close(figure)
        data["text/plain"] += "\n" + self.fingerprint()
        display(data, metadata=metadata | {"movable": self.for_the_web()}, raw=True)

    def fingerprint(self) -> str:
        """What nbval checks: each frame's numbers, and a line for each panel's marks in all."""
        lines = ["; ".join(self._words(at)) for at in self.frames]
        for panel in zip(*(frame.marks for frame in self.frames.values()), strict=True):
            points = [np.column_stack([mark.x, mark.y]) for marks in panel for mark in marks]
            lines.append(summary("All frames,", points))
        return "\n".join(lines)

    def still(self) -> Figure:
        """A column for each of `stills`, under its settings and its numbers."""
        shape = len(self.panels), len(self.stills)
        size = 7, 1.3 + 1.7 * shape[0]
        figure, grid = plt.subplots(*shape, figsize=size, sharey="row", squeeze=False)
        for column, at in zip(grid.T, self.stills, strict=True):
            column[0].set_title("\n".join(self._words(at)), fontsize=8, loc="left")
            for ax, panel, marks in zip(column, self.panels, self.frames[at].marks, strict=True):
                for mark in marks:
                    _draw(ax, mark)
                ax.set(xlabel=panel.xlabel, xlim=panel.xlim, ylim=panel.ylim)
        for ax, panel in zip(grid[:, 0], self.panels, strict=True):
            ax.set_ylabel(panel.ylabel)
        keys = [key for ax in grid[:, 0] for key in ax.get_legend_handles_labels()[0]]
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
        return figure

    def for_the_web(self) -> dict[str, Any]:
        """Plain data for JSON. The last slider's position changes fastest among the frames."""
        sliders = [
            {"name": s.name, "start": s.start, "values": [*map(s.text, range(len(s.values)))]}
            for s in self.sliders
        ]
        panels = [{"x": _axis(p.xlabel, p.xlim), "y": _axis(p.ylabel, p.ylim)} for p in self.panels]
        frames = [
            {
                "marks": [[_rounded(mark) for mark in marks] for marks in frame.marks],
                "readout": [[name, str(text)] for name, text in frame.readout.items()],
            }
            for frame in self.frames.values()
        ]
        return {"sliders": sliders, "panels": panels, "frames": frames}

    def _words(self, at: tuple[int, ...]) -> list[str]:
        settings = {s.name: s.text(i) for s, i in zip(self.sliders, at, strict=True)}
        return [f"{name}: {text}" for name, text in {**settings, **self.frames[at].readout}.items()]


def bars(edges: Array, heights: Array) -> tuple[Array, Array]:
    """The outline of a histogram, for an area."""
    return np.repeat(edges, 2), np.r_[0, np.repeat(heights, 2), 0]


def _draw(ax: Axes, mark: Mark) -> None:
    look: dict[str, Any] = {"color": _COLOURS[mark.colour], "label": mark.label or None}
    if mark.kind == "area":
        ax.fill(mark.x, mark.y, alpha=0.35, linewidth=0, **look)
    elif mark.kind == "dots":
        ax.scatter(mark.x, mark.y, 5, linewidths=0, **look)
    else:
        ax.plot(mark.x, mark.y, linestyle="-" if mark.kind == "line" else "--", linewidth=1, **look)


def _axis(label: str, limits: tuple[float, float]) -> dict[str, Any]:
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(*limits)
    digits = max(0, -int(np.floor(np.log10(ticks[1] - ticks[0]) + 1e-9)))
    inside = [tick for tick in np.round(ticks, digits).tolist() if limits[0] <= tick <= limits[1]]
    return {"label": label, "limits": limits, "ticks": [[t, str(num(t, digits))] for t in inside]}


def _rounded(mark: Mark) -> dict[str, Any]:
    """Three decimals are finer than a pixel, on axes that span half a unit or more."""
    x, y = np.array([mark.x, mark.y], dtype=float).round(3).tolist()
    return mark._asdict() | {"x": x, "y": y}
