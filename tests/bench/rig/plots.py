"""The look that all plots share."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import EngFormatter
from PIL import Image

from .figures import number

BLUE, LIGHT_BLUE, GREY, RED = "#1f6fb2", "#8fc1e8", "#9aa0a6", "#c0392b"
WIDTH_INCHES = 8.5
ROW_INCHES = 2.4
PALETTE_SIZE = 128

matplotlib.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": GREY,
        "figure.titleweight": "bold",
        "figure.constrained_layout.hspace": 0.08,
        "legend.frameon": False,
        "savefig.dpi": 110,
    }
)


def panels(title: str, columns: int, rows: int = 1) -> tuple[Canvas, list[Axes]]:
    canvas = Canvas((WIDTH_INCHES, ROW_INCHES * rows + 0.3), layout="constrained")
    canvas.suptitle(title)
    return canvas, list(canvas.subplots(rows, columns, squeeze=False).flat)


def save_plot(canvas: Canvas, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    drawn = io.BytesIO()
    canvas.savefig(drawn)
    image = Image.open(drawn).convert("RGB")
    image.quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def color_of(label: str) -> str:
    return GREY if label.startswith(("Redis", "kcat")) else BLUE


def finish(axes: Axes, title: str, bound: float | None) -> None:
    """Call it last, as it fixes the scale: from 0, with room for labels."""
    if bound is not None:
        axes.axhline(bound, color=RED, linestyle="--", linewidth=1, label="bound", zorder=0)
        axes.update_datalim([(0, bound)])
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", ncols=3, borderpad=0, borderaxespad=0.1, columnspacing=1)
    axes.set_title(title)
    axes.set_ylim(0, axes.dataLim.ymax * 1.28 or 1)
    if axes.get_ylim()[1] >= 10_000:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))


def bars(axes: Axes, title: str, values: Mapping[str, float], bound: float | None = None) -> None:
    drawn = axes.bar(list(values), list(values.values()), 0.6, color=list(map(color_of, values)))
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    axes.bar_label(drawn, list(map(number, values.values())), padding=3, bbox=backing)
    finish(axes, title, bound)


def lines(
    axes: Axes,
    title: str,
    x_label: str,
    series: Mapping[str, Sequence[Sequence[float]]],
    bound: float | None = None,
) -> None:
    """One or two series, each a list of points. One with an empty name is not in the legend."""
    for (label, points), color in zip(series.items(), (BLUE, LIGHT_BLUE), strict=False):
        axes.plot(*zip(*points, strict=True), label=label, color=color, linewidth=1.3)
    axes.set_xlabel(x_label)
    axes.set_xlim(left=0)
    finish(axes, title, bound)
