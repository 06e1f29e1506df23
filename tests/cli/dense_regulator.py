"""Gains and costs of small structured models, by dense methods that pdre does not use."""
import numpy as np
from scipy import linalg
from scipy.sparse.linalg import expm  # From 400 rows on, the dense one errs now and then.

import pdre as package

TIMES = np.linspace(0, 1, 5)


def ordinary(E, A, B, C):
    """(a, b, c, d) for z = T x with x = V z at u = 0, by the deflating subspaces of (A, E)."""
    shifted = 0.7 * np.linalg.norm(A) / np.linalg.norm(E) * E - A
    V, W = (linalg.orth(np.linalg.matrix_power(np.linalg.solve(s, e), 2), 1e-10)
            for s, e in ((shifted, E), (shifted.T, E.T)))
    W = np.linalg.solve(W.T @ E @ V, W.T)
    a, b, c = W @ A @ V, W @ B, C @ V
    d = C @ np.linalg.solve(shifted, B) - c @ np.linalg.solve(W @ shifted @ V, b)
    return (a, b, c, d), W @ E, V


def riccati(a, b, c, d, final_time, weight=0, initial=0):
    """X and the gain at TIMES·final_time, for the cost |cz + du|² + |u|² + zᵀ·weight·z."""
    n, R = len(a), np.eye(b.shape[1]) + d.T @ d
    Q, N = c.T @ c + weight, c.T @ d
    if np.isinf(final_time):
        solutions = [linalg.solve_continuous_are(a, b, (Q + Q.T) / 2, R, s=N)] * len(TIMES)
    else:
        f = a - b @ np.linalg.solve(R, N.T)
        H = np.block([[-f, b @ np.linalg.solve(R, b.T)], [Q - N @ np.linalg.solve(R, N.T), f.T]])
        count = int(abs(np.linalg.eigvals(H)).max() * final_time / 8) + 1
        step = expm(H * final_time * TIMES[1] / count)
        solutions = [X := initial + np.zeros((n, n))]
        for _ in TIMES[1:]:
            for _ in range(count):
                U = step[:, :n] + step[:, n:] @ X
                X = np.linalg.solve(U[:n].T, U[n:].T)
                X = (X + X.T) / 2
            solutions.append(X)
    return solutions, [np.linalg.solve(R, b.T @ X + N.T) for X in solutions]


def regulator(E, A, B, C, final_time, weight=None, terminal=None):
    """The gains in the order of X's time, and the matrix of the cost from τ = 0."""
    system, T, V = ordinary(E, A, B, C)
    weight, terminal = (0 if W is None else V.T @ W @ V for W in (weight, terminal))
    solutions, gains = riccati(*system, final_time, weight, terminal)
    return [gain @ T for gain in gains], T.T @ solutions[-1] @ T


def gain_error(path, wanted, states=slice(None)):
    """The largest error of a result's gain, beside the size that it has at that time."""
    with package.open(path) as result:
        T = result.final_time
        if np.isinf(T):
            gains = [result.gain()] * len(TIMES)
        else:
            gains = [result.gain(t if result.form == "filter" else T - t) for t in T * TIMES]
        gains = [gain.T if result.form == "filter" else gain for gain in gains]
    largest = max(map(np.linalg.norm, wanted))
    return max(np.linalg.norm(gain[:, states] - want) / max(np.linalg.norm(want), 1e-6 * largest)
               for gain, want in zip(gains, wanted))
