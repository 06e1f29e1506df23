"""The large model of a seed: a plant, a kind of time, weights, and one solve or several."""
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import large_plants as plants
from double_double import Array
from families import Draw, shapes
from large_plants import WHOLE_STATE, LargePlant, Sparse

STATES = (1000, 3000)
FAMILIES = ("1D diffusion", "2D diffusion", "1D convection", "2D convection", "second order",
            "2D diffusion", "flow")
# A model has at most one of each group, with these chances.
GROUPS = [{"discrete": 0.22, "sampled": 0.18, "varying": 0.25}, {"filter form": 0.33},
          {"infinite horizon": 0.3}, {"state weight": 0.4}, {"terminal weight": 0.2},
          {"initial value": 0.35}, {"index 1": 0.2, "index 2": 0.08}, {"hard part": 0.3},
          {"reuse": 0.12}, {"read by -result": 0.5}]
COMPLICATIONS = [name for group in GROUPS for name in group]
# pdre refuses these, or they mean nothing, or the oracle's explicit steps would be too many.
UNFIT = [("sampled", "filter form"), ("varying", "infinite horizon"), ("varying", "state weight"),
         ("varying", "terminal weight"), ("varying", "1D diffusion"), ("varying", "1D convection"),
         ("infinite horizon", "terminal weight"), ("infinite horizon", "initial value"),
         ("infinite horizon", "read by -result"), ("second order", "discrete"),
         *((family, name) for family in ("second order", "flow")
           for name in ("index 1", "index 2", "hard part"))]
MOST_STIFFNESS = 1000  # The fastest rate times the horizon, where coefficients vary.


@dataclass(frozen=True)
class Request:
    """What may change between the solves of a Solver."""

    final_time: float
    steps: int
    Q: Array
    R: Array


@dataclass(frozen=True)
class LargeModel:
    """`period` is that of discrete or sampled time, or 0. `tables` go with the plant's terms."""

    seed: int
    family: str
    complications: tuple[str, ...]
    plant: LargePlant
    Z0: Array
    weights: dict[str, tuple[Sparse, Any]]  # The matrix, and what pdre is given for it.
    tables: dict[str, Array]
    period: float
    requests: list[Request]

    @property
    def is_filter(self) -> bool:
        return "filter form" in self.complications

    @property
    def description(self) -> str:
        horizons = " then ".join(f"{request.final_time:.3g}" for request in self.requests)
        return ", ".join([self.family, *self.complications, *self.plant.words,
                          f"n = {self.plant.A.shape[0]}", f"T = {horizons}"])

    def keywords(self) -> dict[str, Any]:
        """The model as `pdre.Solver` takes it."""
        plant = self.plant
        given = {"A": plant.A, "E": plant.E, "B": plant.B, "C": plant.C}
        terms, tables = plant.terms, self.tables
        if self.is_filter:
            dual = {"A": "A", "E": "E", "B": "C", "C": "B"}
            given = {dual[name]: matrix.T for name, matrix in given.items()}
            terms = {dual[name]: [term.T for term in terms[name]] for name in terms}
            tables = {dual[name]: table for name, table in tables.items()}
        if self.family == "second order":
            m, A, E = len(plant.B) // 2, given["A"].tocsr(), given["E"].tocsr()
            given = {"M": E[m:, m:], "K": -A[m:, :m], "damping": -A[m:, m:], "B": given["B"][m:],
                     "C": given["C"][:, :m], "Cv": given["C"][:, m:]}
            terms = {name: [term[m:] if name == "B" else term[:, :m] for term in terms[name]]
                     for name in terms}
        elif not (plant.E - plants.eye(len(plant.B))).count_nonzero():
            del given["E"]
        for name in terms:
            given.update({f"{name}_terms": terms[name], f"{name}_coefficients": tables[name]})
        given.update({name: value for name, (_, value) in self.weights.items()}, Z0=self.Z0,
                     form="filter" if self.is_filter else "control")
        if self.period:
            given.update({"sample_time": self.period} if plant.theta is None else {"discrete": 1})
        return {name: value for name, value in given.items()
                if not isinstance(value, np.ndarray) or value.size}


def choose_complications(draw: Draw, family: str) -> tuple[str, ...]:
    names: list[str] = []
    for group in GROUPS:
        name = draw.choice([*group, ""], p=[*group.values(), 1 - sum(group.values())])
        if name and not any({name, other} == set(pair) for other in (family, *names)
                            for pair in UNFIT):
            names.append(str(name))
    return tuple(names)


def fastest_rate(A: Sparse, E: Sparse) -> float:
    """Roughly, by the power method."""
    solve, x = splu(E.tocsc()).solve, np.random.RandomState(0).randn(A.shape[0])
    growth = []
    for _ in range(30):
        x = solve(A @ x) / np.linalg.norm(x)
        growth.append(np.linalg.norm(x))
    return float(np.exp(np.log(growth[10:]).mean()))


def choose_terms(draw: Draw, plant: LargePlant, family: str) -> None:
    """The diffusivity, the reaction or the cooling of one node changes, or a port fades."""
    names = draw.pick("B", "C", "BC", *(() if family == "second order" else ("A", "A", "AB", "AC")))
    node = sparse.diags(1.0 * (np.arange(len(plant.B)) == draw.randint(len(plant.B) // 3)))
    terms = {"A": draw.pick(0.7 * plants.differential(plant), 3 / plant.time_scale * plant.E,
                            0.2 * node @ plant.A @ node),
             "B": sparse.csr_matrix(-plant.B * np.eye(1, plant.B.shape[1])),
             "C": sparse.csr_matrix(-plant.C * np.eye(len(plant.C), 1))}
    plant.terms = {name: [terms[name]] for name in names}
    plant.words.append(f"terms of {names}")


def choose_table(draw: Draw, final_time: float, count: int) -> Array:
    """Ramps, a sampled wave, or a stretch with the coefficient 1 between two jumps."""
    shape = draw.pick("ramps", "wave", "jumps")
    if shape == "jumps":
        times = np.r_[0, np.repeat(np.sort(draw.rand(2)), 2), 1]
        return np.c_[final_time * times, np.outer([0, 0, 1, 1, 0, 0], np.ones(count))]
    times = np.linspace(0, 1, 5 if shape == "ramps" else 25)
    phases = np.outer(times, draw.uniform(4, 20, count)) + draw.uniform(0, 6, count)
    return np.c_[final_time * times, np.sin(phases)]


def choose_weight(draw: Draw, plant: LargePlant, family: str, name: str) -> tuple[Sparse, Any]:
    """The identity, the mass, the energy or a region. Constraints stay out of it."""
    n, moves = plant.E.shape[0], 1.0 * (plant.E.diagonal() != 0)
    symmetric = not (plant.E - plant.E.T).count_nonzero()
    kind = draw.pick("identity", "region",
                     "energy" if family == "second order" else "mass" if symmetric else "identity")
    plant.words.append(f"{name} {kind}")
    if kind == "mass":
        return plant.E, kind
    if kind == "energy":
        return plant.plain(plant.E), kind
    size = 1 / n * draw.decades(-1, 1)
    if kind == "identity" and moves.all():
        return size * plants.eye(n), size
    if kind == "region":
        inside = np.abs(plant.points - draw.uniform(0.3, 0.7, plant.points.shape[1])) < 0.25
        moves[:len(inside)] *= inside.all(axis=1)
    return (sparse.diags(size * moves, format="csr"),) * 2


def input_weight(draw: Draw, plant: LargePlant, weights: list[Sparse]) -> Array:
    """From dear control to a loop gain of about 30, at the plant's own time scale."""
    shifted = plant.E * (1 / plant.time_scale + (plant.theta is not None)) - plant.A
    response = plant.right @ splu(plant.plain(shifted)).solve(plant.left.T @ plant.B)
    cost = np.sum((plant.C @ response)**2) + sum(np.sum(response * (W @ response)) for W in weights)
    return cost * draw.decades(-3, 0.5) * np.diag(draw.uniform(0.5, 2, plant.B.shape[1]))


def more_requests(draw: Draw, first: Request, period: float) -> list[Request]:
    """Another horizon and other weights, in any order. One of them may ignore an output."""
    other = np.inf if draw.wants("infinite horizon") else first.final_time * draw.decades(-2, 0)
    if period and np.isfinite(other):
        other = period * np.ceil(other / period)
    outputs = np.diag(np.arange(len(first.Q)) == 0) * draw.decades(-1, 1)
    requests = [first, replace(first, final_time=other, R=first.R * draw.decades(-1, 2), Q=outputs)]
    return requests[::draw.pick(1, -1)]


def generate(seed: int, states: tuple[int, int] = STATES) -> LargeModel:
    draw, family = Draw(seed), FAMILIES[seed % len(FAMILIES)]
    draw.complications = choose_complications(draw, family)
    n = round(states[0] * (0.8 * states[1] / states[0])**draw.rand())  # More states may be added.
    if family == "flow":
        plant = plants.flow(draw, n)
    elif family == "second order":
        plant = plants.structure(draw, n, draw.wants("varying") or draw.chance(0.6))
    else:
        plant = getattr(plants, family[3:])(draw, n, family.startswith("2D"))

    fastest = fastest_rate(plant.plain(plant.A), plant.plain(plant.E))
    final_time, period = plant.time_scale * draw.decades(-0.3, 1), 0.0
    if draw.wants("discrete", "sampled"):
        count = round(draw.decades(1.3, 3))
        period = final_time / count
        if draw.wants("discrete"):
            theta = 0 if period * fastest < 5 else draw.pick(0.5, 1, 1)
            plant = plants.in_steps(plant, period if theta else min(period, 1.5 / fastest), theta)
            period = 1.0
        final_time = count * period
    if draw.wants("varying"):
        final_time = min(final_time, MOST_STIFFNESS / fastest)
        choose_terms(draw, plant, family)
    if draw.wants("hard part"):
        plant = plants.with_hard_part(draw, plant)
        if not draw.wants("index 2") and draw.chance(0.5):
            plant = plants.mixed(draw, plant)
    if draw.wants("index 1"):
        plant = plants.with_fluxes(draw, plant)
    if draw.wants("index 2"):
        plant = plants.with_multipliers(plant)

    weights = {name.replace(" ", "_"): choose_weight(draw, plant, family, name)
               for name in WHOLE_STATE if draw.wants(name)}
    if weights and family != "second order" and draw.chance(0.6):
        plant.C = 0 * plant.C[:int(draw.wants("filter form"))]  # A filter must be given its B.
    Z0 = np.zeros((plant.E.shape[0], int(draw.wants("initial value"))))
    if Z0.size:
        Z0[:len(plant.points)] = shapes(draw, plant.points, 1, 0.2, 0.8)
        Z0 = plant.left @ splu(plant.plain(plant.E).T.tocsc()).solve(plant.right.T @ Z0)
        Z0 *= draw.decades(-1, 1) * np.sqrt(plant.time_scale) / len(Z0)
    R = input_weight(draw, plant, [W / (1 if name == "state_weight" else plant.time_scale)
                                   for name, (W, _) in weights.items()])
    requests = [Request(final_time, draw.pick(4, 10, 100), np.eye(len(plant.C)), R)]
    if draw.wants("reuse"):
        requests = more_requests(draw, requests[0], period)
    elif draw.wants("infinite horizon"):
        requests = [replace(requests[0], final_time=np.inf)]
    tables = {name: choose_table(draw, final_time, len(terms))
              for name, terms in plant.terms.items()}
    return LargeModel(seed, family, tuple(draw.complications), plant, Z0, weights, tables, period,
                      requests)
