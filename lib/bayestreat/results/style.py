"""One look for every figure: Okabe and Ito's colours, each with its own dash and marker."""

from typing import TYPE_CHECKING, Any, TypeAlias

from cycler import cycler
from numpy.typing import ArrayLike

if TYPE_CHECKING:  # Matplotlib is slow to import, so it waits for the first plot
    from matplotlib.axes import Axes
else:
    Axes = Any

#: Keyword arguments or settings that are passed on to Matplotlib.
Options: TypeAlias = dict[str, Any]

BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#6E6E6E"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MARKERS = ("o", "s", "^", "D", "v", "P")

SETTINGS: Options = {
    "figure.figsize": (6.0, 3.4),
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS) + cycler(linestyle=DASHES),
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "legend.fontsize": 8,
}


def use() -> None:
    """Give all later figures this look."""
    import matplotlib.pyplot as plt

    plt.rcParams.update(SETTINGS)  # type: ignore[arg-type]


def axes(ax: Axes | None) -> Axes:
    """The given axes, or new ones in this style."""
    import matplotlib.pyplot as plt

    if ax is not None:
        return ax
    with plt.rc_context(SETTINGS):  # type: ignore[arg-type]
        return plt.subplots()[1]


def label(ax: Axes, x: str, y: str, *, legend: bool = True, **limits: tuple[float, float]) -> Axes:
    """Finish a plot: name its axes, and show its legend."""
    ax.set(xlabel=x, ylabel=y, **limits)
    if legend:
        ax.legend(frameon=False)
    return ax


def line(index: int) -> Options:
    """The colour and dash of the ``index``-th line of a plot."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def marker(index: int) -> Options:
    """The colour and marker of the ``index``-th set of points."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def plain(text: object) -> str:
    """Keep a user's name from being read as mathematics."""
    return str(text).replace("$", r"\$")


def band(
    ax: Axes,
    x: ArrayLike,
    centre: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    label: str | None = None,
    index: int = 0,
) -> None:
    """A curve inside its shaded interval."""
    look = line(index)
    ax.fill_between(x, lower, upper, color=look["color"], alpha=0.18, linewidth=0)
    ax.plot(x, centre, label=label, **look)


def zero_line(ax: Axes, *, vertical: bool = False) -> None:
    """A thin reference line at zero."""
    draw = ax.axvline if vertical else ax.axhline
    draw(0, color=GREY, linewidth=0.6, linestyle="-", zorder=0)
