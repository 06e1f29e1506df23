"""Small badly scaled models, and their solutions from the oracle in double-double arithmetic."""
import sys
from pathlib import Path

import numpy as np
from scipy import linalg, sparse

sys.path.append(str(Path(__file__).resolve().parents[1] / "sweep"))

import oracle  # noqa: E402
from equation import Equation, Series  # noqa: E402
from runs import relative_errors  # noqa: E402

STEPS, RTOL = 4, 1e-6
PADDING = 1001  # Up to 1000 states, a failed solve is rescued on the whole space.


def band(n, below, middle, above):
    return below * np.eye(n, k=-1) + middle * np.eye(n) + above * np.eye(n, k=1)


def uniform(seed, *shape):
    return np.random.RandomState(seed).rand(*shape)


def rod(n, wind=0):
    """Linear elements for heat in a wind, with both ends among the n nodes."""
    h = 1 / (n - 1)
    E = band(n, 1, 4, 1) * h / 6
    return dict(A=band(n, 1, -2, 1) / h + band(n, 1, 0, -1) * wind / 2, E=E,
                B=E @ uniform(1, n, 2), C=uniform(2, 2, n) @ E)


def chain(n=30):
    """Diffusion and drift, without a mass matrix."""
    return dict(A=band(n, 130, -200, 70), B=uniform(1, n, 2), C=uniform(2, 2, n))


def cascade(stages, gain):
    unit = np.eye(stages)
    return dict(A=gain * np.eye(stages, k=-1) - np.diag(np.linspace(1, 3, stages)),
                B=unit[:, :1], C=unit[-1:])


def with_unit_rows(model, rows, diagonal):
    """In these rows E holds only a 1, A only `diagonal`, and B nothing."""
    model = {name: matrix.copy() for name, matrix in model.items()}
    for name in "AEB":
        model[name][rows] = 0
    model["A"][rows, rows], model["E"][rows, rows] = diagonal, 1
    return model


def beside_diffusion(block, weight, n=60):
    """C sees the first state of the block with this weight."""
    size = n + len(block)
    C = np.zeros((1, size))
    C[0, :n], C[0, n] = uniform(3, n), weight
    return dict(A=linalg.block_diag(band(n, 1, -2, 1) * n**2 / 4, block), B=uniform(4, size, 1),
                C=C)


def in_units(model, units):
    """The same system for the states x / units."""
    return {**model, "A": model["A"] * units / units[:, None], "B": model["B"] / units[:, None],
            "C": model["C"] * units}


def padded(model):
    """Spreads the states among others that neither B nor C touches, and says where they went."""
    n = len(model["A"])
    order = np.random.RandomState(0).permutation(n + PADDING)
    others = {"A": sparse.diags(-np.linspace(1, 2, PADDING)), "E": sparse.identity(PADDING)}
    large = dict(model)
    for name in others.keys() & model.keys():
        large[name] = sparse.block_diag([sparse.csr_matrix(model[name]), others[name]],
                                        "csr")[order][:, order]
    for name in {"B", "Z0"} & model.keys():
        large[name] = np.pad(model[name], ((0, PADDING), (0, 0)))[order]
    large["C"] = np.pad(model["C"], ((0, 0), (0, PADDING)))[:, order]
    return large, np.argsort(order)[:n]


def exact(model, final_time):
    """At the stored times."""
    equation = Equation(model, final_time, STEPS)
    series = oracle.integrate(equation, equation.as_control(), 0.01)
    stored = np.isin(equation.times, equation.stored_times)
    return Series(series.X[stored], series.XB[stored], series.K[stored])


def solve(pdre, model, final_time, *options, **run):
    stored = ("-dre_steps", STEPS) if np.isfinite(final_time) else ()
    return pdre.solve(*pdre.save(**model), "-dre_final_time", final_time, *stored, *options, **run)


def errors(result, wanted, states=None):
    """The largest relative errors of X and of the stored gain. `states` is from `padded`."""
    V, EtV = result.V, result["gain/EtV"]
    if states is not None:  # The other rows, where X is zero, shrink to a triangle of equal effect.
        V, EtV = (np.r_[M[states], np.linalg.qr(np.delete(M, states, axis=0), "r")]
                  for M in (V, EtV))
    none, more = (0, 0), (0, len(V) - wanted.X.shape[1])
    X, K = np.pad(wanted.X, (none, more, more)), np.pad(wanted.K, (none, none, more))
    return {"X": relative_errors(V @ result.Y @ V.T, X, result.t, 0).max(),
            "K": relative_errors(result["gain/factor"] @ EtV.T, K, result.t, 0).max()}
