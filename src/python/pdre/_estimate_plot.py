"""The picture of an estimate: for each output, its samples in their band, and its innovations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._arrays import Array
from ._estimate_result import Estimate

_MOST_OUTPUTS = 12


def plot(estimate: Estimate, figure: Figure | None = None) -> Figure:
    outputs = estimate.y.shape[1]
    shown = min(outputs, _MOST_OUTPUTS)
    if figure is None:
        figure = Figure(figsize=(12, 1.1 + 1.5 * shown), layout="constrained")
    grid = figure.subplots(shown, 2, squeeze=False, sharex=True)
    for j, (left, right) in enumerate(grid):
        for axes in left, right:
            axes.grid(alpha=0.25)
            axes.set_axisbelow(True)
            axes.spines[["top", "right"]].set_visible(False)
        _output(left, estimate, j)
        _innovations(right, estimate, j)
    grid[0, 0].set_title("Samples, and their prediction ± 2σ from the rows before")
    grid[0, 1].set_title("Innovations over their σ")
    for axes in grid[-1]:
        axes.set_xlabel(r"$\tau$")
    verdict = "" if estimate.converged else f"NOT CONVERGED ({estimate.reason}): "
    some = f", {shown} of {outputs} outputs" if shown < outputs else ""
    figure.suptitle(
        f"{verdict}n = {estimate.n:,}, {len(estimate):,} samples{some}, "
        f"log-likelihood {estimate.log_likelihood:.6g}",
        color="black" if estimate.converged else "red",
    )
    return figure


def _dots(axes: Axes, estimate: Estimate, values: Array) -> None:
    many = len(estimate) > 2000
    axes.plot(estimate.t, values, ".", color="0.2", markersize=0.7 if many else 2, rasterized=many)


def _output(axes: Axes, estimate: Estimate, j: int) -> None:
    mean, band = estimate.predicted[:, j], 2 * estimate.innovation_std[:, j]
    _dots(axes, estimate, estimate.y[:, j])
    # The band of an unknown x(0) would flatten everything else, so the first one sets no limits.
    for rows in slice(1, None), slice(2):
        t, middle, half = estimate.t[rows], mean[rows], band[rows]
        axes.plot(t, middle, color="C0", linewidth=1)
        axes.fill_between(t, middle - half, middle + half, color="C0", alpha=0.25, linewidth=0)
        axes.set(ylim=axes.get_ylim(), ylabel=f"$y_{{{j + 1}}}$")


def _innovations(axes: Axes, estimate: Estimate, j: int) -> None:
    scaled = estimate.innovations[:, j] / estimate.innovation_std[:, j]
    axes.axhspan(-2, 2, color="C0", alpha=0.25, linewidth=0)
    _dots(axes, estimate, scaled)
    measured = scaled[~np.isnan(scaled)]
    label = f"rms {np.sqrt(np.mean(measured ** 2)):.2f}" if measured.size else "no samples"
    axes.set_ylabel(label)
