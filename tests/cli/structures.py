"""Steel structures in SI units, and their Riccati equations solved densely in modal coordinates."""
import itertools

import numpy as np
from scipy import linalg, sparse

MODULUS, DENSITY, POISSON = 2.1e11, 7850.0, 0.3


def assembled(size, elements, local):
    rows = np.repeat(elements, elements.shape[1], axis=1).ravel()
    columns = np.tile(elements, elements.shape[1]).ravel()
    matrix = sparse.csr_matrix((np.tile(local.ravel(), len(elements)), (rows, columns)),
                               (size, size))
    return (matrix + matrix.T) / 2


def beam(count):
    """M and K of a free beam of 1 m by Hermite elements, and the unknowns of its first end."""
    h, area, inertia = 1 / count, 1e-4, 1e-8 / 12
    units = np.outer(*2 * [[1, h, 1, h]])
    mass = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    elements = 2 * np.arange(count)[:, None] + np.arange(4)
    return (assembled(2 * count + 2, elements, DENSITY * area * h / 420 * mass * units),
            assembled(2 * count + 2, elements, MODULUS * inertia / h**3 * bending * units), 2)


def solid(counts, lengths):
    """The same for a block in two or three dimensions, by multilinear elements."""
    d, h = len(counts), np.divide(lengths, counts)
    corners = np.array(list(itertools.product((0, 1), repeat=d)))
    lame = MODULUS * POISSON / (1 + POISSON) / (1 - 2 * POISSON)
    shear = MODULUS / 2 / (1 + POISSON)
    mass = stiffness = 0
    for point in itertools.product((0.5 - 12**-0.5, 0.5 + 12**-0.5), repeat=d):
        factors = np.where(corners, point, 1 - np.array(point))
        values = factors.prod(axis=1)
        g = values[:, None] / factors * (2 * corners - 1) / h
        mass += np.kron(np.outer(values, values), np.eye(d))
        stiffness += shear * np.kron(g @ g.T, np.eye(d)) + (
            lame * np.einsum("ai,bj->aibj", g, g)
            + shear * np.einsum("aj,bi->aibj", g, g)).reshape(d * 2**d, -1)
    nodes = np.arange(np.prod(np.add(counts, 1))).reshape(np.add(counts, 1))
    firsts = nodes[(slice(-1),) * d].reshape(-1, 1) + nodes[tuple(corners.T)]
    elements = (d * firsts[..., None] + np.arange(d)).reshape(len(firsts), -1)
    volume = h.prod() / 2**d * (0.01 if d == 2 else 1)
    return (assembled(d * nodes.size, elements, DENSITY * volume * mass),
            assembled(d * nodes.size, elements, volume * stiffness), d * nodes[0].size)


def structure(matrices, clamp="removed", alpha=0.1, beta=1e-5):
    """With a force near the middle and a sensor at the tip. `clamp` may be a penalty, or None."""
    M, K, held = matrices
    if clamp == "removed":
        M, K = M[held:, held:], K[held:, held:]
    elif clamp:
        K = K + sparse.diags(clamp * (np.arange(K.shape[0]) < held))
    n, lateral = M.shape[0], 2 if held == 2 else 1
    B, C = np.zeros((n, 1)), np.zeros((1, n))
    B[n // 12 * 6 - lateral] = C[0, n - lateral] = 1
    return {"M": M.tocsc(), "K": K.tocsc(), "damping": (alpha * M + beta * K).tocsc(), "B": B,
            "C": C}


class Modal:
    """The model for the state [ωξ; ξ'], with q = Φξ. Rigid modes have ω = 1 there."""

    def __init__(self, M, K, damping, B, C, Cv=None, shift=1e3):
        # In this order the lowest modes keep their digits, and 80-bit sums those of K.
        inverses, modes = linalg.eigh(M.toarray(), (K + shift * M).toarray())
        modes = modes[:, inverses > 1e-14 * inverses.max()]
        modes /= np.sqrt((modes * (M @ modes)).sum(axis=0))
        mass, stiffness, damping = (modes.T @ (a.astype(np.longdouble) @ modes).astype(float)
                                    for a in (M, K, damping))
        scales = np.sqrt(np.maximum(np.diag(stiffness), 1))
        modes_t = np.linalg.solve(mass, modes.T)
        stiffness, damping = np.linalg.solve(mass, stiffness), np.linalg.solve(mass, damping)
        self.a = np.block([[0 * mass, np.diag(scales)], [-stiffness / scales, -damping]])
        self.b = np.r_[0 * modes_t @ B, modes_t @ B]
        self.to_state = linalg.block_diag(modes / scales, modes)
        self.from_state = linalg.block_diag(scales[:, None] * modes_t @ M, modes_t @ M)
        self.c = np.c_[C, 0 * C if Cv is None else Cv] @ self.to_state
        self.mass = sparse.block_diag([sparse.identity(M.shape[0]), M])

    def gain(self, time, Q, R, period=None):
        """K with this time to go."""
        if period:
            return sampled_gain(self.a, self.b, Q * self.c.T @ self.c, R, period,
                                time) @ self.from_state
        cost = flow(self.a, self.b @ self.b.T / R, Q * self.c.T @ self.c, time)[2]
        return self.b.T @ cost @ self.from_state / R

    def covariance(self, time, Q, R):
        """That of the filter's state. R = inf gives the Gramian."""
        small = flow(self.a.T, self.c.T @ self.c / R, Q * self.b @ self.b.T, time)[2]
        return self.to_state @ small @ self.to_state.T


def doubled(change, g, w):
    """The map X -> w + fᵀX (I + gX)⁻¹f taken twice, with f = I + change."""
    unit = np.eye(len(g))
    f, loop = unit + change, unit + g @ w
    inner = np.linalg.solve(loop, change - g @ w)
    return (change + inner + change @ inner, g + f @ np.linalg.solve(loop, g) @ f.T,
            w + f.T @ w @ (unit + inner))


def flow(a, g, w, time):
    """The map of X' = aᵀX + Xa - XgX + w over this time. inf stands for a million seconds."""
    n, time = len(a), min(time, 1e6)
    balance = np.sqrt(np.linalg.norm(w) / np.linalg.norm(g)) if g.any() else 1
    hamiltonian = np.block([[-a, g * balance], [w / balance, a.T]])
    count = int(np.log2(np.linalg.norm(hamiltonian, 1) * time)) + 16
    h = hamiltonian * time / 2.0**count
    step = h + h @ (h / 2 + h @ (h / 6 + h @ h / 24))
    change = -np.linalg.solve(np.eye(n) + step[:n, :n], step[:n, :n])
    f = np.eye(n) + change
    result = change, f @ step[:n, n:] / balance, step[n:, :n] @ f * balance
    for _ in range(count):
        result = doubled(*result)
    return result


def sampled_gain(a, b, w, R, period, time):
    n, inputs = b.shape
    held = np.block([[a, b], [np.zeros((inputs, n + inputs))]])
    change, _, weight = flow(held, 0 * held, linalg.block_diag(w, R * np.eye(inputs)), period)
    step, cost = (np.eye(n + inputs) + change)[:n], 0 * a
    for _ in range(round(min(time / period, 1e4))):
        total = weight + step.T @ cost @ step
        gain, last = np.linalg.solve(total[n:, n:], total[n:, :n]), cost
        cost = total[:n, :n] - total[:n, n:] @ gain
        cost = (cost + cost.T) / 2
        if np.linalg.norm(cost - last) < 1e-12 * np.linalg.norm(cost):
            break
    return gain
