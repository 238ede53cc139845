"""A figure with sliders. Every position is computed here, and theme/movable.html only draws it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, NamedTuple, TypeAlias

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

Position: TypeAlias = tuple[int, ...]  # of each slider, among its values
Json: TypeAlias = dict[str, Any]  # plain data for the web page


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
    stills: Sequence[Position]

    def __post_init__(self) -> None:
        positions = product(*(range(len(slider.values)) for slider in self.sliders))
        self.frames = {at: self._frame_at(at) for at in positions}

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
        for panel in range(len(self.panels)):
            points = []
            for frame in self.frames.values():
                points += [np.column_stack([mark.x, mark.y]) for mark in frame.marks[panel]]
            lines.append(summary("All frames,", points))
        return "\n".join(lines)

    def still(self) -> Figure:
        """A column for each of `stills`, under its settings and its numbers."""
        rows = len(self.panels)
        size = 7, 1.3 + 1.7 * rows
        figure, grid = plt.subplots(
            rows, len(self.stills), figsize=size, sharey="row", squeeze=False
        )
        for column, at in zip(grid.T, self.stills, strict=True):
            column[0].set_title("\n".join(self._words(at)), fontsize=8, loc="left")
            for ax, panel, marks in zip(column, self.panels, self.frames[at].marks, strict=True):
                for mark in marks:
                    _draw(ax, mark)
                ax.set(xlabel=panel.xlabel, xlim=panel.xlim, ylim=panel.ylim)
        keys = []
        for ax, panel in zip(grid[:, 0], self.panels, strict=True):
            ax.set_ylabel(panel.ylabel)
            handles, _ = ax.get_legend_handles_labels()
            keys += handles
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
        return figure

    def for_the_web(self) -> Json:
        """Plain data for JSON. The last slider's position changes fastest among the frames."""
        return {
            "sliders": [_slider_json(slider) for slider in self.sliders],
            "panels": [_panel_json(panel) for panel in self.panels],
            "frames": [_frame_json(frame) for frame in self.frames.values()],
        }

    def _frame_at(self, at: Position) -> Frame:
        values = [slider.values[i] for slider, i in zip(self.sliders, at, strict=True)]
        return self.frame(*values)

    def _words(self, at: Position) -> list[str]:
        settings = {s.name: s.text(i) for s, i in zip(self.sliders, at, strict=True)}
        return [f"{name}: {text}" for name, text in {**settings, **self.frames[at].readout}.items()]


def bars(edges: Array, heights: Array) -> tuple[Array, Array]:
    """The outline of a histogram, for an area."""
    return np.repeat(edges, 2), np.r_[0, np.repeat(heights, 2), 0]


def _draw(ax: Axes, mark: Mark) -> None:
    look: style.Options = {"color": _COLOURS[mark.colour], "label": mark.label or None}
    if mark.kind == "area":
        ax.fill(mark.x, mark.y, alpha=0.35, linewidth=0, **look)
    elif mark.kind == "dots":
        ax.scatter(mark.x, mark.y, 5, linewidths=0, **look)
    else:
        ax.plot(mark.x, mark.y, linestyle="-" if mark.kind == "line" else "--", linewidth=1, **look)


def _slider_json(slider: Slider) -> Json:
    values = [slider.text(position) for position in range(len(slider.values))]
    return {"name": slider.name, "start": slider.start, "values": values}


def _panel_json(panel: Panel) -> Json:
    return {"x": _axis_json(panel.xlabel, panel.xlim), "y": _axis_json(panel.ylabel, panel.ylim)}


def _axis_json(label: str, limits: tuple[float, float]) -> Json:
    low, high = limits
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    step = ticks[1] - ticks[0]
    digits = max(0, -int(np.floor(np.log10(step) + 1e-9)))
    inside = [tick for tick in np.round(ticks, digits).tolist() if low <= tick <= high]
    return {"label": label, "limits": limits, "ticks": [[t, str(num(t, digits))] for t in inside]}


def _frame_json(frame: Frame) -> Json:
    return {
        "marks": [list(map(_mark_json, marks)) for marks in frame.marks],
        "readout": [[name, str(text)] for name, text in frame.readout.items()],
    }


def _mark_json(mark: Mark) -> Json:
    """Three decimals are finer than a pixel, on axes that span half a unit or more."""
    x, y = np.array([mark.x, mark.y], dtype=float).round(3).tolist()
    return mark._asdict() | {"x": x, "y": y}
