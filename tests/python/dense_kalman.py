"""The textbook Kalman filter and smoothers on a dense plant."""

from dataclasses import dataclass

import numpy as np


def sampled(A, B, Bw, Q, h):
    """Φ, Γ and the covariance of the noise over one sample of x' = A x + B u + Bw w."""
    halvings = max(int(np.log2(1e4 * h * np.abs(A).sum(axis=0).max())), 0)
    dt = np.ldexp(A.dtype.type(h), -halvings)
    terms = dt * A, dt * B, dt * Bw @ Q @ Bw.T
    change, G, W = terms
    for i in range(2, 7):  # Taylor's series, and then steps of twice the length.
        terms = [dt / i * a for a in (A @ terms[0], A @ terms[1], A @ terms[2] + terms[2] @ A.T)]
        change, G, W = change + terms[0], G + terms[1], W + terms[2]
    for _ in range(halvings):
        F = np.eye(len(A)) + change
        change, G, W = change + F @ change, G + F @ G, W + F @ W @ F.T
    return np.eye(len(A)) + change, G, W


def simulated(F, G, W, C, R, u, x):
    """The outputs, without D u."""
    random, y = np.random.default_rng(3), []
    values, vectors = np.linalg.eigh(W)
    for row in u:
        y.append(C @ x + np.linalg.cholesky(R) @ random.standard_normal(len(R)))
        x = F @ x + G @ row + vectors @ (np.sqrt(abs(values)) * random.standard_normal(len(x)))
    return np.array(y)


@dataclass
class Step:
    prior: tuple
    posterior: tuple
    predicted: np.ndarray
    deviation: np.ndarray
    gain: np.ndarray  # With zeros for what is missing, like the next two.
    weight: np.ndarray
    innovation: np.ndarray


class Kalman:
    """For x(k+1) = F x + G u + noise of the covariance W, and y = C x + noise of R."""

    def __init__(self, F, G, W, C, R, y, u, x, P):
        self.F, self.C, self.steps, self.log_likelihood = F, C, [], 0.0
        for outputs, inputs in zip(y, u):
            seen, S = ~np.isnan(outputs), C @ P @ C.T + R
            weight, block = np.zeros_like(S), np.ix_(seen, seen)
            weight[block] = np.linalg.inv(S[block])
            innovation, gain = np.nan_to_num(outputs - C @ x), P @ C.T @ weight
            self.log_likelihood -= (innovation @ weight @ innovation
                                    + np.linalg.slogdet(2 * np.pi * S[block])[1]) / 2
            rest = P - gain @ (C @ P)
            after = x + gain @ innovation, rest - (rest @ C.T) @ gain.T + gain @ R @ gain.T
            self.steps.append(Step((x, P), after, C @ x, np.sqrt(np.diag(S)), gain, weight,
                                   innovation))
            x, P = F @ after[0] + G @ inputs, F @ after[1] @ F.T + W

    def filtered(self):
        """The mean and the covariance at each sample."""
        return [step.posterior for step in self.steps]

    def rauch_tung_striebel(self):
        """The same given all samples. It needs covariances that are far from singular."""
        result = [self.steps[-1].posterior]
        for step, later in zip(self.steps[-2::-1], self.steps[:0:-1]):
            (x, P), (mean, covariance) = step.posterior, result[-1]
            J = np.linalg.solve(later.prior[1], self.F @ P).T
            result.append((x + J @ (mean - later.prior[0]),
                           P + J @ (covariance - later.prior[1]) @ J.T))
        return result[::-1]

    def bryson_frazier(self):
        """The same for any covariances."""
        F, C, result = self.F, self.C, []
        adjoint, information = np.zeros(len(F)), np.zeros_like(F)
        for step in self.steps[::-1]:
            x, P = step.posterior
            result.append((x + P @ adjoint, P - P @ information @ P))
            back = F - step.gain @ (C @ F)
            adjoint = (C @ F).T @ step.weight @ step.innovation + back.T @ adjoint
            information = (C @ F).T @ step.weight @ (C @ F) + back.T @ information @ back
        return result[::-1]


def field_errors(estimate, wanted, samples, lift=None, direct=None):
    """The largest relative errors of the mean and the deviation. The state is lift·x + direct."""
    worst = np.zeros(2)
    for k in samples:
        x, P = wanted[k]
        if lift is not None:
            x, P = lift @ x, lift @ P @ lift.T
        pairs = [(estimate.mean(k), x if direct is None else x + direct[k]),
                 (estimate.std(k), np.sqrt(abs(np.diag(P))))]
        errors = [np.linalg.norm(got - want) / (np.linalg.norm(want) or 1) for got, want in pairs]
        worst = np.maximum(worst, errors)
    return worst
