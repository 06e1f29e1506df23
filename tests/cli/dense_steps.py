"""Discrete, sampled and time-varying problems on the full model, by methods that pdre lacks."""
import numpy as np
from scipy import linalg
from scipy.integrate import solve_ivp

import pdre as package


def joint_weight(B, C, Q=None, R=None, N=None, D=None, W=0):
    """The matrix of the running cost in [x; u]."""
    s, m = len(C), B.shape[1]
    Q, R = np.eye(s) if Q is None else Q, np.eye(m) if R is None else R
    N, D = (np.zeros((s, m)) if a is None else a for a in (N, D))
    ports = np.block([[C, D], [np.zeros((m, len(B))), np.eye(m)]])
    weight = ports.T @ np.block([[Q, N], [N.T, R]]) @ ports
    weight[:len(B), :len(B)] += W
    return weight


def held(a, b, weight, period):
    """[a b] and the weight over one period, by Gauss quadrature on panels that double in length."""
    n, m = b.shape
    generator = np.block([[a, b], [np.zeros((m, n + m))]])
    values, vectors = np.linalg.eig(generator + np.diag(np.r_[np.zeros(n), 1e-30 * np.arange(m)]))

    def flow(t):
        return (vectors * np.exp(values * t) @ np.linalg.inv(vectors)).real

    ends = np.r_[0, period * 0.5 ** np.arange(16)[::-1]]
    points, weights = np.polynomial.legendre.leggauss(12)
    total = 0
    for start, end in zip(ends, ends[1:]):
        for point, share in zip(points, weights):
            f = flow((start + end + point * (end - start)) / 2)
            total = total + share * (end - start) / 2 * f.T @ weight @ f
    return flow(period)[:n], total


def recursion(step, weight, count, cost):
    """The cost matrices of 0 to `count` steps to go, and the gain of the step before each."""
    n = len(step)
    if np.isinf(count):
        cost = linalg.solve_discrete_are(step[:, :n], step[:, n:], *(
            (w + w.T) / 2 for w in (weight[:n, :n], weight[n:, n:])), s=weight[:n, n:])
    costs, gains = [], []
    for _ in range(1 if np.isinf(count) else count + 1):
        total = weight + step.T @ cost @ step
        gains.append(np.linalg.solve(total[n:, n:], total[n:, :n]))
        costs.append(cost)
        cost = total[:n, :n] - total[:n, n:] @ gains[-1]
        cost = (cost + cost.T) / 2
    return costs, gains


def stepped(count, A, B, C, E=None, Z0=None, period=None, terminal=0, **weights):
    """As `recursion`, for a discrete model or, with a period, a sampled one."""
    E = np.eye(len(A)) if E is None else E
    step, weight = np.linalg.solve(E, np.c_[A, B]), joint_weight(B, C, **weights)
    if period:
        step, weight = held(step[:, :len(A)], step[:, len(A):], weight, period)
    last = terminal + (0 * A if Z0 is None else E.T @ Z0 @ Z0.T @ E)
    return recursion(step, weight, count, last)


def varying(times, matrices, corners=(), E=None, Z0=None, **weights):
    """The cost matrices and gains at the ascending times to go t, for (A, B, C) = matrices(t)."""
    n = len(matrices(0)[0])
    E = np.eye(n) if E is None else E

    def slope_and_gain(t, cost):
        A, B, C = matrices(t)
        total = joint_weight(B, C, **weights)
        moved = cost @ np.linalg.solve(E, np.c_[A, B])
        total[:n] += moved
        total[:, :n] += moved.T
        gain = np.linalg.solve(total[n:, n:], total[n:, :n])
        return total[:n, :n] - total[:n, n:] @ gain, gain

    cost = np.zeros((n, n)) if Z0 is None else E.T @ Z0 @ Z0.T @ E
    costs = {0: cost}
    stops = np.unique(np.r_[0, times, corners])
    for start, end in zip(stops, stops[1:]):
        def slope(t, x):
            inside = np.clip(t, start + 1e-13, end - 1e-13)
            return slope_and_gain(inside, x.reshape(n, n))[0].ravel()

        steps = solve_ivp(slope, (start, end), cost.ravel(), "DOP853", rtol=1e-11, atol=1e-15)
        costs[end] = cost = steps.y[:, -1].reshape(n, n)
    return [costs[t] for t in times], [slope_and_gain(t, costs[t])[1] for t in times]


def relative(got, wanted, floor=0):
    return np.linalg.norm(got - wanted) / (max(np.linalg.norm(wanted), floor) or 1)


def step_errors(path, costs, gains, E=None):
    """The largest errors of EᵀXE and of the gain over all steps, stored or not. Before the first
    stored time they are relative to the size there."""
    with package.open(path) as result:
        E = np.eye(result.n) if E is None else E
        finite, filters = np.isfinite(result.final_time), result.form == "filter"
        E = E.T if filters else E
        first = round(result.t[1] / result.period) if finite else 0
        lead = int(finite and not filters)
        peak = max(map(np.linalg.norm, gains))
        of_cost = of_gain = 0
        for j in range(len(costs)):
            t = j * result.period
            if result.holds_x and (j % 7 < 2 or j + 1 == len(costs)):
                floor = np.linalg.norm(costs[first]) * (0 < j < first)
                of_cost = max(of_cost, relative(E.T @ (result.X(t) @ E), costs[j], floor))
            if j >= lead:
                tau = result.final_time - t if finite else 0
                gain = result.gain(t).T if filters else result.gain(tau)
                floor = max(np.linalg.norm(gains[first - lead]) * (j < first), 1e-6 * peak)
                of_gain = max(of_gain, relative(gain, gains[j - lead], floor))
    return of_cost, of_gain
