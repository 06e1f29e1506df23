"""Costs, norms and margins of a dense plant under output feedback, from the textbook formulas."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, sparse


@dataclass
class Plant:
    """x' = A x + B u + Bw w and y = C x + D u + Dw w. The noise w has unit intensity, and the
    cost is the mean of |Cz x + Dz u + Dzw w|²."""

    A: np.ndarray
    B: np.ndarray
    Bw: np.ndarray
    C: np.ndarray
    D: np.ndarray
    Dw: np.ndarray
    Cz: np.ndarray
    Dz: np.ndarray
    Dzw: np.ndarray
    period: float = 0
    unseen_cost: float = 0

    @classmethod
    def of(cls, A, B, C, *, Bw, Cz, E=None, D=0, Q=1, R=1, process_noise=1, measurement_noise=1,
           to_y=None, to_z=None):
        """Numbers for the weights. `to_y` and `to_z` are what the constraints pass from [u; w]."""
        if E is not None:
            A, E = (m.toarray() if sparse.issparse(m) else m for m in (A, E))
            A, B, Bw = (linalg.solve(E, m) for m in (A, B, Bw))
        s, p, inputs, m = len(C), len(Cz), B.shape[1], Bw.shape[1]
        to_y, to_z = (np.zeros((rows, inputs + m)) if given is None else given
                      for rows, given in ((s, to_y), (p, to_z)))
        of_w = process_noise**0.5 * np.eye(m, m + s)
        of_z = Q**0.5 * np.eye(p + inputs, p)
        return cls(A, B, Bw @ of_w, C, D + to_y[:, :inputs],
                   to_y[:, inputs:] @ of_w + measurement_noise**0.5 * np.eye(s, m + s, m),
                   of_z @ Cz, of_z @ to_z[:, :inputs] + R**0.5 * np.eye(p + inputs, inputs, -p),
                   of_z @ to_z[:, inputs:] @ of_w)

    def sampled(self, h):
        """By the eigenvectors of A, in which all integrals have a closed form."""
        values, T = linalg.eig(self.A)
        inverse, n = linalg.inv(T), len(values)
        Bw, Cz, sums = inverse @ self.Bw, self.Cz @ T, values[:, None] + values
        gathered = np.expm1(sums * h) / sums
        noise = root((T @ (Bw @ Bw.T * gathered) @ T.T).real)
        unseen = np.sum(Cz.T @ Cz * (Bw @ Bw.T) * (gathered - h) / sums).real / h
        # x(t) = T exp(values t) T⁻¹(x + A⁻¹B u) − A⁻¹B u.
        static = linalg.solve(self.A, self.B)
        start = np.block([[inverse, inverse @ static], [0 * static.T, np.eye(static.shape[1])]])
        seen, rates = np.c_[Cz, self.Dz - self.Cz @ static], np.r_[values, 0 * static[0]]
        sums = (rates[:, None] + rates) * h + 1e-100
        z = root((start.T @ (seen.T @ seen * np.expm1(sums) / sums) @ start).real).T
        F = (T * np.exp(values * h) @ inverse).real
        return replace(self, A=F, B=(F - np.eye(n)) @ static, Bw=np.c_[noise, 0 * self.Bw],
                       Dw=np.c_[0 * self.C, self.Dw], Cz=z[:, :n], Dz=z[:, n:],
                       Dzw=np.zeros((len(z), n + self.Bw.shape[1])), period=h, unseen_cost=unseen)

    def closed(self, controller, factors=1):
        """From [w; an error in u] to [z; u], with each input times its factor."""
        a, b, c, d = controller
        c, d = (np.reshape(factors, (-1, 1)) * m for m in (c, d))
        n, r, inputs = len(self.A), len(a), len(c)
        u = linalg.solve(np.eye(inputs) - d @ self.D,
                         np.c_[d @ self.C, c, d @ self.Dw, np.eye(inputs)])

        def signal(of_x, of_w, of_u):
            zeros = np.zeros((len(of_x), r + inputs))
            return np.c_[of_x, zeros[:, :r], of_w, zeros[:, r:]] + of_u @ u

        slopes = np.r_[signal(self.A, self.Bw, self.B), b @ signal(self.C, self.Dw, self.D)]
        slopes[n:, n:n + r] += a
        outputs = np.r_[signal(self.Cz, self.Dzw, self.Dz), u]
        return slopes[:, :n + r], slopes[:, n + r:], outputs[:, :n + r], outputs[:, n + r:]

    def is_stable(self, controller, factors=1):
        values = linalg.eigvals(self.closed(controller, factors)[0])
        return (abs(values) < 1 if self.period else values.real < 0).all()

    def cost(self, controller):
        if not self.is_stable(controller):
            return np.inf
        a, b, c, d = self.closed(controller)
        z, w = len(self.Cz), self.Bw.shape[1]
        noise = b[:, :w] @ b[:, :w].T
        if not self.period:
            return np.trace(c[:z] @ linalg.solve_continuous_lyapunov(a, -noise) @ c[:z].T)
        covariance = linalg.solve_discrete_lyapunov(a, noise, "bilinear")
        return np.trace(c[:z] @ covariance @ c[:z].T) + np.sum(d[:z, :w]**2) + self.unseen_cost

    def open_loop_cost(self):
        inputs, s = self.B.shape[1], len(self.C)
        return self.cost([np.zeros(shape) for shape in ((0, 0), (0, s), (inputs, 0), (inputs, s))])

    def optimal_cost(self):
        A, B, C, Cz, Dz, Bw, Dw = self.A, self.B, self.C, self.Cz, self.Dz, self.Bw, self.Dw
        solve = difference_limit if self.period else linalg.solve_continuous_are
        X = solve(A, B, Cz.T @ Cz, Dz.T @ Dz, s=Cz.T @ Dz)
        P = solve(A.T, C.T, Bw @ Bw.T, Dw @ Dw.T, s=Bw @ Dw.T)
        R, cross = Dz.T @ Dz, Dz.T @ Cz + B.T @ X
        if self.period:
            R, cross = R + B.T @ X @ B, Dz.T @ Cz + B.T @ X @ A
            P = P - P @ C.T @ linalg.solve(C @ P @ C.T + Dw @ Dw.T, C @ P)
        return (np.trace(Bw.T @ X @ Bw) + np.trace(cross.T @ linalg.solve(R, cross) @ P)
                + self.unseen_cost)

    def peak(self, controller, at_input=False):
        """Of the loop from w to z, or of its sensitivity at the input."""
        a, b, c, d = self.closed(controller)
        z, w = len(self.Cz), self.Bw.shape[1]
        rows, columns = (slice(z, None), slice(w, None)) if at_input else (slice(z), slice(w))
        values, T = linalg.eig(a)
        left, right = c[rows] @ T, linalg.solve(T, b[:, columns])

        def gain(frequency):
            points = 1j * np.reshape(frequency, (-1, 1, 1))
            points = np.exp(points * self.period) if self.period else points
            return np.linalg.norm(left / (points - values) @ right + d[rows, columns], 2, (1, 2))

        rates = np.log(values + 1e-300j) / self.period if self.period else values
        grid = np.unique(np.r_[0, abs(rates.imag), np.geomspace(1e-3, 1e12, 3000)])
        gains = gain(grid)
        i = min(max(gains.argmax(), 1), len(grid) - 2)
        best = optimize.minimize_scalar(lambda x: -gain(x)[0], bounds=grid[[i - 1, i + 1]],
                                        method="bounded", options={"xatol": 1e-9 * grid[i]})
        return max(gains.max(), -best.fun)

    def admits(self, gamma):
        """The conditions of Glover and Doyle, Systems Control Lett. 11, 1988."""
        def solution(A, Bw, B, Cz, Dzw, Dz):
            if linalg.norm(linalg.null_space(Dz.T).T @ Dzw, 2) >= gamma:
                return None
            B, D, n = np.c_[Bw, B], np.c_[Dzw, Dz], len(A)
            R = D.T @ D - np.diag(gamma**2 * (np.arange(D.shape[1]) < Bw.shape[1]))
            H = (np.block([[A, 0 * A], [-Cz.T @ Cz, -A.T]])
                 - np.r_[B, -Cz.T @ D] @ np.linalg.solve(R, np.c_[D.T @ Cz, B.T]))
            values, vectors = linalg.eig(H)
            if (abs(values.real) < 1e-7 * abs(values)).any() or (values.real < 0).sum() != n:
                return None
            stable = linalg.orth(vectors[:, values.real < 0], 0)
            X = (stable[n:] @ linalg.inv(stable[:n])).real
            return X if linalg.eigvalsh(X + X.T)[0] > -1e-7 * linalg.norm(X) else None

        X = solution(self.A, self.Bw, self.B, self.Cz, self.Dzw, self.Dz)
        Y = solution(self.A.T, self.Cz.T, self.C.T, self.Bw.T, self.Dzw.T, self.Dw.T)
        return X is not None and Y is not None and abs(linalg.eigvals(X @ Y)).max() < gamma**2


def difference_limit(A, B, Q, R, s):
    """By doubling, since SciPy's solver fails on modes that die within a period."""
    F, G = A - B @ linalg.solve(R, s.T), B @ linalg.solve(R, B.T)
    X = Q - s @ linalg.solve(R, s.T)
    for _ in range(40):
        N = np.linalg.inv(np.eye(len(A)) + G @ X)
        F, G, X = F @ N @ F, G + F @ N @ G @ F.T, X + F.T @ X @ N @ F
    return X


def root(a):
    values, vectors = linalg.eigh(a)
    return vectors * np.sqrt(values.clip(0))
