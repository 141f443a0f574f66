"""The panels of a figure.

Our style holds only while drawing, so the user's own settings stay as they were.
"""

import io
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import cast

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure

from resight.errors import InputError
from resight.report.plots.style import GREY

COLUMN, PAGE = 3.5, 7.1  # inches
MOST_PANELS = 24
_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    # or else each drawing measures every tick again, to keep titles clear of them
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "figure.labelsize": 7,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "text.parse_math": False,  # users' names are text, whatever they hold
}

_LIMITS = ("lower_95", "lower_50", "estimate", "upper_50", "upper_95")

type Columns = Mapping[str, object]  # of a table: each is a value for every row, or one for all
# the user's axes, one for each panel; or a new figure
type Where = Axes | Sequence[Axes] | np.ndarray | None


class Undrawable(InputError):
    """A figure would be empty, or too crowded to read."""


class OwnFigure(Figure):
    """It keeps the `numbers` that it shows, and shows itself in a notebook without joining pyplot's
    open figures.
    """

    numbers: Sequence[Columns] = ()

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


@dataclass(frozen=True)
class Canvas:
    """The `axes` of one figure, which is our `own` or the user's."""

    figure: Figure
    axes: list[Axes]
    own: bool
    _recorded: list[Columns] = field(default_factory=list)

    def record(self, columns: Columns, quantiles: np.ndarray | None = None) -> None:
        """Note some rows of the numbers that are drawn, with any `quantiles` (5, rows) as five more
        columns.
        """
        limits = {} if quantiles is None else dict(zip(_LIMITS, quantiles, strict=True))
        self._recorded.append(
            {f"own_{name}" if name in limits else name: one for name, one in columns.items()}
            | limits
        )

    def legend(self, entries: Mapping[str, Artist | Container]) -> None:
        """One legend for all panels."""
        if not entries:
            return
        # a legend takes containers too, unlike its type
        handles = cast(list[Artist], list(entries.values()))
        labels = list(entries)
        if self.own:
            across = max(1, int(self.figure.get_figwidth() * 15 // (max(map(len, labels)) + 7)))
            self.figure.legend(handles, labels, loc="outside upper left", ncols=across)
        else:
            self.axes[0].legend(handles, labels)

    def finish(self, simulated: bool, *notes: str) -> Figure:
        """Add the footnote. Even on the user's axes, simulated data are called so."""
        if self.own:
            numbers = (
                [{**one, "data": "simulated"} for one in self._recorded]
                if simulated
                else self._recorded
            )
            cast(OwnFigure, self.figure).numbers = numbers
            note = " ".join([*notes, "Simulated data."] if simulated else notes)
            wrapped = textwrap.fill(note, int(self.figure.get_figwidth() * 17.5))
            self.figure.supxlabel(wrapped, x=0.01, ha="left", color=GREY)
        elif simulated:
            self.axes[0].set_title("Simulated data", loc="right", color=GREY)
        return self.figure


@contextmanager
def panels(
    ax: Where,
    count: int = 1,
    *,
    wide: bool = False,
    across: int = 2,
    height: float = 2.0,
    sharex: bool = False,
    sharey: bool = False,
    ratios: Sequence[float] | None = None,
) -> Iterator[Canvas]:
    """The user's axes; or new ones, so many `across` and rows whose mean `height` is in inches, in
    any `ratios`.
    """
    if count > MOST_PANELS:
        raise Undrawable(
            f"That would take {count} panels. Give values for some variables, as in "
            "state='breeder'."
        )
    with matplotlib.style.context(["default", _SETTINGS]):
        if ax is not None:
            yield _borrowed(ax, count)
            return
        columns = min(count, across)
        rows = int(np.ceil(count / columns))
        size = (PAGE if wide or columns > 1 else COLUMN, 0.7 + height * rows)
        figure = OwnFigure(size, dpi=200, layout="constrained")
        grid = figure.subplots(
            rows, columns, squeeze=False, sharex=sharex, sharey=sharey, height_ratios=ratios
        ).ravel()
        for spare in grid[count:]:
            spare.remove()
        for axes in grid[:count]:
            # to measure a spine, Matplotlib works out all of its ticks again
            axes.spines[:].set_in_layout(False)
        yield Canvas(figure, list(grid[:count]), own=True)


def _borrowed(ax: Where, count: int) -> Canvas:
    axes = list(np.array(ax, dtype=object).ravel())
    if len(axes) != count:
        raise InputError(f"This figure has {count} panel(s), but ax holds {len(axes)}.")
    return Canvas(axes[0].get_figure(root=True), axes, own=False)
