"""Regulators of every kind of time whose model varies and which follow a reference, on the full
model. The state has a 1 appended, so the last column of each gain is minus the feedforward."""
import numpy as np
from dense_steps import joint_weight
from scipy.integrate import solve_ivp


def regulator(times, matrices, corners=(), period=0, discrete=False, E=None, terminal=0,
              reference=None, **weights):
    """The cost matrices and the gains at the physical times, which ascend from 0 to T, for
    (A, B, C) = matrices(τ). With a period the times must be all its multiples."""
    n, m = matrices(0)[1].shape
    E = np.eye(n) if E is None else E
    W = np.pad(weights.pop("W", 0) * np.ones((n, n)), (0, 1))

    def generator_and_weight(tau):
        A, B, C = matrices(tau)
        r = np.zeros(len(C)) if reference is None else reference(tau)
        moves = np.zeros((n + 1 + m, n + 1 + m))
        moves[:n] = np.linalg.solve(E, np.c_[A, np.zeros(n), B])
        return moves, joint_weight(np.r_[B, np.zeros((1, m))], np.c_[C, -r], W=W, **weights)

    def least(total):
        gain = np.linalg.solve(total[-m:, -m:], total[-m:, :-m])
        return total[:-m, :-m] - total[:-m, -m:] @ gain, gain

    def slope(tau, cost):
        moves, weight = generator_and_weight(tau)
        moved = cost @ moves
        return weight + moved + moved.T

    def back(cost, end, start, slope):
        stops = np.unique(np.clip(np.r_[start, end, corners], start, end))[::-1]
        for late, early in zip(stops, stops[1:]):
            def flat(tau, x):
                inside = np.clip(tau, early + 1e-13, late - 1e-13)
                return -slope(inside, x.reshape(cost.shape)).ravel()

            if late - early > 1e-12:
                steps = solve_ivp(flat, (late, early), cost.ravel(), "DOP853", rtol=1e-10,
                                  atol=1e-14, t_eval=[early])
                cost = steps.y.reshape(cost.shape)
        return cost

    def riccati(tau, cost):
        return least(slope(tau, np.pad(cost, (0, m))))

    costs = [np.pad(terminal * np.ones((n, n)), (0, 1))]
    gains = [np.zeros((m, n + 1)) if period else riccati(times[-1], costs[0])[1]]
    for end, start in zip(times[::-1], times[-2::-1]):
        held = np.pad(costs[-1], (0, m))
        if discrete:
            moves, weight = generator_and_weight(start)
            moves[n, n] = 1
            cost, gain = least(weight + moves.T @ held @ moves)
        elif period:
            cost, gain = least(back(held, end, start, slope))
        else:
            cost = back(costs[-1], end, start, lambda tau, cost: riccati(tau, cost)[0])
            gain = riccati(start, cost)[1]
        costs.append((cost + cost.T) / 2)
        gains.append(gain)
    return np.array(costs[::-1]), np.array(gains[::-1])
