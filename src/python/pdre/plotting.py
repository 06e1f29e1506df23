"""Plot what pdre has computed: a result, an estimate, a reduced model or a controller."""

import argparse
import math
import os
import sys
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ._arrays import Array
from ._by_command import mat_variables
from ._design_panels import ControllerPanels, Panels, ReducedModelPanels
from ._errors import Error, InputError
from ._estimate_result import Estimate, is_estimate
from ._lqg import Controller, controller_of
from ._reduce import ReducedModel, reduced_model_of
from ._result import Result
from ._result import open as open_result

__all__ = ["plot", "main"]

_MOST_TIMES = 200
_MOST_LABELS = 8
_RANK_THRESHOLDS = (1e-2, 1e-4, 1e-6)

_Panel = Callable[[Axes, Result], None]


def plot(
    result: Result | Estimate | ReducedModel | Controller, figure: Figure | None = None
) -> Figure:
    """Draws every panel that it has data for, on `figure` or on a new one."""
    if isinstance(result, Estimate):
        return result.plot(figure)
    if isinstance(result, Result):
        figure = _draw([[_of(result, panel) for panel in row] for row in _rows(result)], figure)
        figure.suptitle(_title(result), color="black" if result.converged else "red")
        return figure
    if not isinstance(result, (ReducedModel, Controller)):
        raise TypeError(f"plot takes a Result, a ReducedModel or a Controller, not {type(result)}")
    design: ControllerPanels | ReducedModelPanels = (
        ControllerPanels(result) if isinstance(result, Controller) else ReducedModelPanels(result)
    )
    figure = _draw(design.rows(), figure, _legend)
    figure.suptitle(design.title())
    return figure


def _draw(
    rows: Panels, figure: Figure | None, finish: Callable[[Axes], None] = lambda _: None
) -> Figure:
    if figure is None:
        figure = Figure(figsize=(12, 0.4 + 3.3 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), 3, squeeze=False)
    for axes, panel in zip(grid.flat, (panel for row in rows for panel in row)):
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        panel(axes)
        finish(axes)
    return figure


def _of(result: Result, panel: _Panel) -> Callable[[Axes], None]:
    return lambda axes: panel(axes, result)


def _rows(result: Result) -> list[list[_Panel]]:
    rows: list[list[_Panel]] = [[_convergence]]
    finite = math.isfinite(result.final_time)
    rows[0] += [_rank if finite else _spectrum] if result.holds_x else [_no_x]
    rows[0] += [_gains if finite else _steady_gains]
    if "lqr/u" in result.file:
        rows.append([_inputs, _outputs, _costs])
    return rows


def _title(result: Result) -> str:
    verdict = "" if result.converged else f"NOT CONVERGED ({result.reason}): "
    kind = {"continuous": "", "varying": "time-varying, "}.get(result.kind, f"{result.kind}, ")
    title = f"{verdict}{kind}n = {result.n:,}, {result._basis.columns} columns"
    title += f", estimated error {result.error_estimate:.1e}"
    if result.time_error_estimate != 0:
        title += f", and {result.time_error_estimate:.1e} from time stepping"
    return title


def _convergence(axes: Axes, result: Result) -> None:
    history = {name: values[()] for name, values in result.file["history"].items()}
    stepping = np.isfinite(history["time"]).any()
    x = history["time" if stepping else "columns"]
    if stepping:
        axes.set(title="Error, time stepping apart", xlabel="$t$")
    else:
        axes.set(title="Convergence", xlabel="columns of the basis")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for name, label in (("error_estimate", "estimated error"), ("residual_norm", "residual norm")):
        shown = np.isfinite(history[name]) & (history[name] > 0) & np.isfinite(x)
        if shown.any():
            axes.semilogy(x[shown], history[name][shown], ".-", label=label)
    if axes.lines:
        _legend(axes)
    else:
        _note(axes, "no error was recorded on the way")


def _sampled(result: Result) -> Array:
    picked = np.linspace(0, len(result.t) - 1, min(len(result.t), _MOST_TIMES))
    return np.asarray(result.t[picked.round().astype(int)])


def _eigenvalues(result: Result, times: Array) -> list[Array]:
    """Those of X at each time, the largest first. V need not be orthonormal."""
    triangle = result._basis.triangular_factor()
    return [np.linalg.eigvalsh(triangle @ result._Y(t) @ triangle.T)[::-1] for t in times]


def _rank(axes: Axes, result: Result) -> None:
    times = _sampled(result)
    spectra = _eigenvalues(result, times)
    for threshold in reversed(_RANK_THRESHOLDS):
        ranks = [np.sum(values > threshold * values.max(initial=0)) for values in spectra]
        label = rf"$\lambda > 10^{{{math.log10(threshold):.0f}}}\,\lambda_1$"
        axes.plot(times, ranks, label=label)
    top = 1.15 * max(1, axes.get_ylim()[1])  # Room for the legend.
    axes.set(title="Rank of $X(t)$", xlabel="$t$", ylim=(0, top))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.legend(fontsize="small", ncol=3, loc="upper center", handlelength=1, columnspacing=0.8)


def _no_x(axes: Axes, _: Result) -> None:
    axes.set(title="$X$", xticks=[], yticks=[])
    _note(axes, "this result holds only the gain")


def _spectrum(axes: Axes, result: Result) -> None:
    values = _eigenvalues(result, result.t)[0]
    values = values[values > 0]
    axes.set(title="Eigenvalues of $X$", xlabel="index")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(values):
        axes.semilogy(1 + np.arange(len(values)), values, ".")
    else:
        _note(axes, "$X = 0$")


def _gain_norms(result: Result, times: Array) -> Array:
    """One row for each time of X, and one column for each input (filter: output)."""
    return result._gains.norms([result._gain_coordinates(t).value() for t in times])


def _gains(axes: Axes, result: Result) -> None:
    times = _sampled(result)
    norms = _gain_norms(result, times)
    if result.form == "filter":
        axes.set(title="Kalman gain: norm of each column", xlabel="$t$")
        _channels(axes, times, norms, "y")
    else:
        axes.set(title=r"Gain $K(\tau)$: norm of each row", xlabel=r"$\tau = T - t$")
        _channels(axes, result.final_time - times, norms, "u")
    positive = norms[norms > 0]
    if not positive.size:
        _note(axes, "the gain is zero")
    elif positive.max() > 30 * np.median(positive):
        axes.set_yscale("log", nonpositive="mask")
    _legend(axes)


def _steady_gains(axes: Axes, result: Result) -> None:
    norms = _gain_norms(result, result.t)[0]
    axes.bar(1 + np.arange(len(norms)), norms)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if result.form == "filter":
        axes.set(title="Kalman gain: norm of each column", xlabel="output")
    else:
        axes.set(title="Gain $K$: norm of each row", xlabel="input")


def _inputs(axes: Axes, result: Result) -> None:
    _channels(axes, result.file["lqr/t"][()], result.file["lqr/u"][()], "u")
    for line in axes.lines if result.period else ():
        # A sampled loop records the input that has acted, and a discrete one that which will.
        line.set_drawstyle("steps-post" if result.kind == "discrete" else "steps-pre")
    axes.set(title="Closed loop: inputs", xlabel=r"$\tau$")
    _legend(axes)


def _outputs(axes: Axes, result: Result) -> None:
    loop = result.file["lqr"]
    times = loop["t"][()]
    _channels(axes, times, loop["y"][()], "y")
    low, high = axes.get_ylim()
    for name, style, label in (("reference", ":", "reference"), ("y_uncontrolled", "--", "$u=0$")):
        if name in loop:
            axes.set_prop_cycle(None)
            axes.plot(times, loop[name][()], style, linewidth=1)
            axes.plot([], [], style, linewidth=1, color="gray", label=label)
    # Without control an unstable model would flatten everything else.
    reach = 5 * (high - low)
    bottom, top = np.clip(axes.dataLim.intervaly, low - reach, high + reach)
    axes.set_ylim(min(low, bottom), max(high, top + 0.05 * (top - bottom)))
    axes.set(title="Closed loop: outputs", xlabel=r"$\tau$")
    _legend(axes)


def _costs(axes: Axes, result: Result) -> None:
    names = {"predicted": "cost", "achieved": "achieved_cost", "$u=0$": "uncontrolled_cost"}
    names = {label: name for label, name in names.items() if name in result.file["lqr"]}
    costs = np.array([result.file["lqr"][name][()] for name in names.values()], float).ravel()
    heights = np.where(np.isfinite(costs), costs, 0)
    bars = axes.bar(list(names), heights, color=["C0", "C0", "gray"][-len(names):], width=0.6)
    axes.bar_label(bars, [f"{cost:.6g}" for cost in costs])
    axes.set(title="Cost")
    axes.margins(y=0.1)
    axes.xaxis.grid(False)


def _channels(axes: Axes, times: Array, values: Array, symbol: str) -> None:
    for index, column in enumerate(values.T):
        named = values.shape[1] <= _MOST_LABELS
        axes.plot(times, column, label=f"${symbol}_{{{index + 1}}}$" if named else None)


def _legend(axes: Axes) -> None:
    count = len(axes.get_legend_handles_labels()[0])
    if count:
        axes.legend(fontsize="small", ncol=1 + (count - 1) // 4)


def _note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.6, text, ha="center", color="gray", transform=axes.transAxes)


def _design_in(path: str) -> ReducedModel | Controller | None:
    """None unless it is a MAT file."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        if file.read(10) != b"MATLAB 5.0":
            return None
    parts = mat_variables(path)
    try:
        return reduced_model_of(parts) if "hankel_values" in parts else controller_of(parts)
    except KeyError as error:
        raise InputError(f"{path} is no design that pdre can draw: it lacks {error}") from None


def main(arguments: Sequence[str] | None = None) -> int:
    """The command `pdre-plot`. Its exit statuses are those of pdre."""
    parser = argparse.ArgumentParser(prog="pdre-plot", description=__doc__)
    parser.add_argument("result", help="a file from -output, -lqg_output or -reduce_output")
    parser.add_argument("-o", "--output", help="a .png, .pdf or .svg file (default: RESULT.png)")
    parser.add_argument("--dpi", type=float, default=120)
    options = parser.parse_args(arguments)
    picture = options.output or options.result.removesuffix(".h5").removesuffix(".mat") + ".png"
    try:
        if design := _design_in(options.result):
            plot(design).savefig(picture, dpi=options.dpi)
            print(f"wrote {picture}")
            return 0
        path = options.result
        result: Result | Estimate = (
            Estimate(path) if is_estimate(path) else open_result(path, check=False)
        )
        with result:
            plot(result).savefig(picture, dpi=options.dpi)
    except (Error, OSError, ValueError) as error:
        print(f"pdre-plot: {error}", file=sys.stderr)
        return 2
    print(f"wrote {picture}")
    if not result.converged:
        print(f"pdre-plot: {options.result} did not converge: {result.reason}", file=sys.stderr)
    return 0 if result.converged else 3


if __name__ == "__main__":
    sys.exit(main())
