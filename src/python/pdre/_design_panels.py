"""The panels of a reduced model and of a controller."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from ._arrays import Array
from ._lqg import Controller, _StateSpace
from ._reduce import ReducedModel
from ._responses import (
    ComplexArray,
    Transfer,
    closed_loop,
    frequency_grid,
    largest_gains,
    sampled,
    trajectory,
)

Panels = list[list[Callable[[Axes], None]]]

_FREQUENCY = "frequency, rad per unit of time"
_STEPS = 1500
_MOST_PERIODS = 25
_MOST_LABELS = 4


def _exponents(values: Array | ComplexArray, period: float) -> ComplexArray:
    """The λ with which each mode goes as exp(λτ)."""
    return np.asarray(np.log(values[values != 0] + 0j) / period if period else values + 0j)


def _points(frequencies: Array, period: float) -> ComplexArray:
    return np.asarray(np.exp(1j * period * frequencies) if period else 1j * frequencies)


def _unforced(a: Array) -> _StateSpace:
    return _StateSpace(a, np.zeros((len(a), 0)), np.zeros((0, len(a))), np.zeros((0, 0)))


def _band(rates: Array, period: float) -> tuple[float, float]:
    """A decade beyond the rates, and no further than samples show."""
    if not len(rates):
        rates = np.array([1 / (period or 1)])
    high = np.pi / period if period else 10 * rates.max()
    return min(rates.min() / 10, high / 100), high


def _horizon(exponents: ComplexArray, frequencies: Array, gains: Array) -> float:
    """Long enough for the mode at the highest peak to settle, or to show some of its periods."""
    peak = frequencies[np.argmax(gains)]
    mode = exponents[np.argmin(abs(exponents - 1j * peak))]
    slow = 1 / abs(mode.real) if mode.real else np.inf
    return float(min(5 * slow, 2 * np.pi * _MOST_PERIODS / max(abs(mode.imag), 1 / slow)))


def _strongest_channel(values: ComplexArray) -> tuple[int, int]:
    output, source = np.unravel_index(np.nanargmax(abs(values).max(axis=0)), values.shape[1:])
    return int(output), int(source)


def _values(axes: Axes, values: Array, order: int, noise: float, title: str) -> None:
    """Infinite ones lie on the upper edge."""
    values = values[: max(2 * order + 10, 30)]
    index = 1 + np.arange(len(values))
    shown, infinite = np.isfinite(values) & (values > 0), np.isinf(values)
    for part, color, label in ((index <= order, "C0", "kept"), (index > order, "gray", "left out")):
        if (part & shown).any():
            axes.semilogy(index[part & shown], values[part & shown], ".", color=color, label=label)
    if infinite.any():
        axes.plot(index[infinite], np.ones(infinite.sum()), "^", color="C3", clip_on=False,
                  transform=axes.get_xaxis_transform(), label="not stable")
    if shown.any() and values[shown].min() < noise:
        axes.axhline(noise, color="gray", linestyle=":", label="error of the solves")
    axes.set(title=title, xlabel="state")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


class ReducedModelPanels:
    """The plant is the model with all of its Hankel values."""

    def __init__(self, model: ReducedModel) -> None:
        self._model, self._period = model, float(model.discrete)
        kept = int(np.isinf(model.hankel_values).sum())
        stable = _exponents(np.linalg.eigvals(model.a[kept:, kept:]), self._period)
        growing = _exponents(np.linalg.eigvals(model.a[:kept, :kept]), self._period)
        self._growth = growing.real.max(initial=0)
        # Rounding alone keeps an integrator from zero.
        growing = growing[abs(growing) > 1e-3 * (abs(stable).min() if len(stable) else 1)]
        self._modes = np.r_[stable, growing]
        low, high = _band(abs(self._modes), self._period)
        rate = 1.1 if model.discrete else 10 * low
        full, reduced = Transfer(model.plant, rate), Transfer(model, rate)
        self._frequencies = frequency_grid(
            low, high, _exponents(np.r_[full.modes, reduced.modes], self._period)
        )
        points = _points(self._frequencies, self._period)
        self._full, self._reduced = full(points), reduced(points)

    def title(self) -> str:
        model = self._model
        return f"Reduced model of order {len(model.a)}, error bound {model.error_bound:.2e}"

    def rows(self) -> Panels:
        return [[self._hankel_values, self._frequency_response, self._step_response]]

    def _hankel_values(self, axes: Axes) -> None:
        model = self._model
        _values(axes, model.hankel_values, len(model.a), model.solve_error, "Hankel values")

    def _frequency_response(self, axes: Axes) -> None:
        full, bound = largest_gains(self._full), self._model.error_bound
        axes.set(title="Frequency response: largest singular value", xlabel=_FREQUENCY)
        if not (full.any() and bound):
            return
        error = largest_gains(self._full - self._reduced)
        axes.loglog(self._frequencies, full, color="0.75", linewidth=3, label="plant")
        axes.loglog(self._frequencies, largest_gains(self._reduced), linewidth=1, label="reduced")
        axes.loglog(self._frequencies, error, color="C3", linewidth=1, label="error")
        axes.axhline(bound, color="C3", linestyle=":", label="bound")
        axes.set_ylim(max(min(full.min(), error.min()), 1e-4 * min(bound, full.max())) / 2, None)

    def _step_response(self, axes: Axes) -> None:
        output, source = _strongest_channel(self._full)
        axes.set(title=f"Step response from $u_{{{source + 1}}}$ to $y_{{{output + 1}}}$",
                 xlabel="step" if self._period else r"$\tau$")
        gains = np.abs(self._full[:, output, source])
        horizon = _horizon(self._modes, self._frequencies, gains) if len(self._modes) else 1
        horizon = min(horizon, 3 / self._growth if self._growth > 0 else np.inf)
        count = int(np.clip(horizon, 2 * len(self._model.a), 10**5)) if self._period else _STEPS
        step = self._period or horizon / count
        for system, style in ((self._model.plant, dict(color="0.75", linewidth=3, label="plant")),
                              (self._model, dict(linewidth=1, label="reduced"))):
            a, b, c, d = system if self._period else sampled(system, step)
            states = trajectory(a, np.zeros(len(a)), count, b[:, source])
            axes.plot(step * np.arange(count + 1), states @ c[output] + d[output, source], **style)


class ControllerPanels:
    """The loop of each input is that with the others closed, as for the margins."""

    def __init__(self, controller: Controller) -> None:
        self._controller, plant, period = controller, controller.plant, controller.sample_time
        inputs, outputs = controller.d.shape
        own = abs(_exponents(np.linalg.eigvals(controller.a), period))
        rate = float(np.median(own[own > 0])) if own.any() else 1 / (period or 1)
        seen = sampled(plant, period) if period else plant
        self._loop, self._input = closed_loop(seen, controller)
        shift = 1.1 if period else rate
        self._modes = _exponents(Transfer(_unforced(self._loop), shift).modes, period)
        response = Transfer(plant, rate)
        self._growth = response.modes.real.max(initial=0)
        slowest = abs(self._modes).min(initial=rate)
        low, high = _band(np.r_[slowest, rate, own[own > slowest]], period)
        self._frequencies = frequency_grid(low, high, np.r_[self._modes, response.modes])

        points = _points(self._frequencies, period)
        g = response(1j * self._frequencies)
        k = Transfer(controller, shift)(points)
        g_seen = (Transfer(seen, shift)(points) if period else g)[:, :outputs, :inputs]
        sensitivity = np.linalg.inv(np.eye(inputs) - k @ g_seen)
        self._loops = 1 / np.diagonal(sensitivity, axis1=1, axis2=2) - 1
        # Of a held input, the part that has the disturbance's own frequency.
        hold = (1 - 1 / points) / (1j * period * self._frequencies) if period else points**0
        self._open = g[:, outputs:, inputs:]
        self._closed = self._open + hold[:, None, None] * (
            g[:, outputs:, :inputs] @ sensitivity @ k @ g[:, :outputs, inputs:]
        )
        # A slow mode that the ports do not see, as of a clamped row, would add flat decades.
        curves = abs(np.c_[self._loops, largest_gains(self._open), largest_gains(self._closed)])
        bend = np.argmax((abs(curves - curves[0]) > 0.02 * curves[0]).any(axis=1))
        shown = self._frequencies >= self._frequencies[bend] / 3
        self._frequencies, self._loops = self._frequencies[shown], self._loops[shown]
        self._open, self._closed = self._open[shown], self._closed[shown]

    def title(self) -> str:
        k = self._controller
        title = f"Controller of order {len(k.a)}"
        if k.sample_time:
            title += f", sample time {k.sample_time:.3g}"
        if np.isfinite(k.gamma):
            title += f", γ = {k.gamma:.4g} (the least is {k.least_gamma:.4g})"
        without = f"{k.open_loop_cost:.4g}".replace("inf", "∞")
        return f"{title}: cost {k.cost:.4g}, optimum {k.optimal_cost:.4g}, no control {without}"

    def rows(self) -> Panels:
        return [
            [self._characteristic_values, self._loop_gain, self._disturbance_gain],
            [self._nyquist, self._loop_phase, self._impulse_response],
        ]

    def _characteristic_values(self, axes: Axes) -> None:
        k = self._controller
        noise = k.error_estimate * k.characteristic_values.max(initial=0)
        _values(axes, k.characteristic_values, len(k.a), noise, "Characteristic values")

    def _each_loop(self, axes: Axes, x: Array, y: Array) -> None:
        count = self._loops.shape[1]
        for i, line in enumerate(axes.plot(x, y, linewidth=1.2)):
            if 1 < count <= _MOST_LABELS:
                line.set_label(f"$u_{{{i + 1}}}$")

    def _least_phase_margin(self) -> tuple[float, float] | None:
        """The frequency and the phase at which a loop gain of 1 is nearest to −1."""
        excess = abs(self._loops) - 1
        before, loop = np.nonzero(excess[:-1] * excess[1:] < 0)
        if not len(loop):
            return None
        share = excess[before, loop] / (excess[before, loop] - excess[before + 1, loop])
        values = (1 - share) * self._loops[before, loop] + share * self._loops[before + 1, loop]
        nearest = np.argmax(abs(np.angle(values)))
        return self._frequencies[before[nearest]], float(np.angle(values[nearest], deg=True))

    def _loop_gain(self, axes: Axes) -> None:
        lowest, highest = (f"{x:.3g}".replace("inf", "∞") for x in self._controller.gain_margin)
        axes.set(title=f"Loop gain: stable from {lowest} to {highest} times this", xscale="log",
                 yscale="log", xlabel=_FREQUENCY)
        if not self._loops.any():
            return
        self._each_loop(axes, self._frequencies, abs(self._loops))
        axes.axhline(1, color="black", linewidth=0.8)
        axes.set_ylim(max(axes.get_ylim()[0], 1e-5 * min(abs(self._loops).max(), 1)), None)
        if crossing := self._least_phase_margin():
            axes.plot(crossing[0], 1, "o", color="C3")

    def _loop_phase(self, axes: Axes) -> None:
        phases = np.angle(self._loops, deg=True)
        phases[1:][abs(np.diff(phases, axis=0)) > 180] = np.nan
        self._each_loop(axes, self._frequencies, phases)
        margin = self._controller.phase_margin
        verdict = f"margin {margin:.3g}°" if np.isfinite(margin) else "the gain never crosses 1"
        axes.set(title=f"Loop phase: {verdict}", xscale="log", xlabel=_FREQUENCY,
                 ylim=(-190, 190), yticks=range(-180, 181, 90))
        if crossing := self._least_phase_margin():
            frequency, phase = crossing
            axes.plot(2 * [frequency], [phase, np.copysign(180, phase)], "o-", color="C3",
                      markevery=[0])

    def _nyquist(self, axes: Axes) -> None:
        margin = self._controller.modulus_margin
        self._each_loop(axes, self._loops.real, self._loops.imag)
        axes.add_patch(Circle((0, 0), 1, fill=False, color="gray", linestyle=":"))
        axes.add_patch(Circle((-1, 0), margin, color="C3", alpha=0.2))
        axes.plot(-1, 0, "+", color="C3")
        axes.set(title=f"Nyquist curve: modulus margin {margin:.3g}", xlim=(-2.8, 1.8),
                 ylim=(-1.6, 1.6), xlabel="real part", aspect="equal")

    def _disturbance_gain(self, axes: Axes) -> None:
        axes.set(title="From $w$ to $z$: largest singular value", xlabel=_FREQUENCY)
        if not self._open.any():
            return
        axes.loglog(self._frequencies, largest_gains(self._open), color="gray", label="no control")
        axes.loglog(self._frequencies, largest_gains(self._closed), label="with control")

    def _after_impulse(self, output: int, source: int, horizon: float) -> tuple[Array, ...]:
        """The times, and that entry of z with and without control."""
        plant, period = self._controller.plant, self._controller.sample_time
        inputs, outputs = self._controller.d.shape
        states, start = len(plant.a), np.zeros(len(self._loop))
        start[:states] = plant.b[:, inputs + source]
        c, d = plant.c[outputs + output], plant.d[outputs + output, :inputs]
        count = int(np.clip(horizon / period, 10, 10**5)) if period else _STEPS
        between = max(_STEPS // count, 1)
        step = (period or horizon / count) / between
        held = sampled(plant, step)
        loop = self._loop if period else sampled(_unforced(self._loop), step).a
        samples = trajectory(loop, start, count)
        x, u, controlled = samples[:, :states], samples @ self._input.T, []
        for _ in range(between):
            controlled.append(x @ c + u @ d)
            x = x @ held.a.T + u @ held.b[:, :inputs].T
        z = np.ravel(controlled, "F")
        free = trajectory(held.a, start[:states], len(z) - 1) @ c
        return step * np.arange(len(z)), z, free

    def _impulse_response(self, axes: Axes) -> None:
        output, source = _strongest_channel(self._closed)
        axes.set(title=f"Response of $z_{{{output + 1}}}$ to an impulse in $w_{{{source + 1}}}$",
                 xlabel=r"$\tau$")
        horizon = _horizon(self._modes, self._frequencies, abs(self._closed[:, output, source]))
        times, z, free = self._after_impulse(output, source, horizon)
        # The mode that has set the horizon may hardly show.
        settled = times[abs(z) >= 0.01 * abs(z).max()][-1] + times[1]
        if settled < horizon / 3:
            times, z, free = self._after_impulse(output, source, 2 * settled)
        axes.plot(times, free, color="gray", linewidth=1, label="no control")
        axes.plot(times, z, label="with control")
        # Without control an unstable plant would flatten everything else.
        reach = 5 * abs(z).max()
        if self._growth * times[-1] > 1 and reach > 0:
            axes.set_ylim(*np.clip(axes.get_ylim(), -reach, reach))
