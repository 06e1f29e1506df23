"""The model of a seed: a plant of one family, with up to three complications."""
from dataclasses import dataclass

import numpy as np

from double_double import Array
from equation import Equation
from families import FAMILIES, Draw, Plant

# A model has at most one of each group.
GROUPS = [("state scaling",), ("row scaling",), ("input scaling",), ("output scaling",),
          ("penalty rows", "penalty rows", "unit rows"), ("cheap control", "ill-conditioned R"),
          ("graded X0", "graded Z0"), ("short horizon", "long horizon", "infinite horizon"),
          ("filter form",)]
GROUP_WEIGHTS = np.array([3, 2, 1.5, 1.5, 5, 3, 3, 7, 3])
COMPLICATIONS = list(dict.fromkeys(name for group in GROUPS for name in group))
# These have no Dirichlet nodes, and the gain of a cascade is nothing at first.
UNFIT = {"waves": {"penalty rows", "unit rows"},
         "non-normal": {"penalty rows", "unit rows", "short horizon"}}


@dataclass(frozen=True)
class Model:
    seed: int
    family: str
    complications: tuple[str, ...]
    description: str
    equation: Equation


def choose_complications(draw: Draw, family: str) -> tuple[str, ...]:
    count = draw.choice(4, p=[0.1, 0.42, 0.38, 0.1])
    while True:
        groups = draw.choice(len(GROUPS), count, False, GROUP_WEIGHTS / GROUP_WEIGHTS.sum())
        names = tuple(draw.pick(*GROUPS[group]) for group in sorted(groups))
        idle_x0 = "infinite horizon" in names and {"graded X0", "graded Z0"} & set(names)
        if not idle_x0 and not UNFIT.get(family, set()) & set(names):
            return names


def remove_boundary(plant: Plant) -> None:
    inner = np.setdiff1d(np.arange(len(plant.A)), plant.boundary)
    plant.A, plant.E = plant.A[np.ix_(inner, inner)], plant.E[np.ix_(inner, inner)]
    plant.B, plant.C, plant.Z0 = plant.B[inner], plant.C[:, inner], plant.Z0[inner]


def set_boundary_data(draw: Draw, plant: Plant) -> None:
    for name, columns in (("B", plant.B), ("C", plant.C.T), ("Z0", plant.Z0)):
        columns[plant.boundary] = 0
        if columns.size and draw.chance(0.3):
            sizes = np.abs(columns).max(axis=0)
            columns[plant.boundary] = sizes * draw.rand(len(plant.boundary), len(sizes))
            plant.words.append(f"{name} on the boundary")


def penalise_boundary(draw: Draw, plant: Plant) -> None:
    penalty, nodes = draw.pick(1e30, draw.decades(8, 16), draw.decades(8, 30)), plant.boundary
    plant.words.append(f"penalty {penalty:.0e}")
    plant.A[nodes, nodes] = -penalty
    set_boundary_data(draw, plant)
    if not draw.wants("filter form") and draw.chance(0.1):
        plant.B[nodes, 0] = penalty
        plant.words.append("boundary values as an input")


def put_unit_rows(draw: Draw, plant: Plant) -> None:
    """As an assembler leaves them in the matrices of a small part in SI units."""
    tiny, nodes = draw.decades(-10, -3), plant.boundary
    plant.words.append(f"unit rows in an E of {tiny:.0e}")
    plant.A, plant.E, plant.B = tiny * plant.A, tiny * plant.E, tiny * plant.B
    if not draw.wants("filter form"):
        plant.Z0 = plant.Z0 / tiny
    set_boundary_data(draw, plant)
    columns_too = draw.chance(0.5)
    for matrix, diagonal in ((plant.A, -1), (plant.E, 1)):
        matrix[nodes] = 0
        if columns_too:
            matrix[:, nodes] = 0
        matrix[nodes, nodes] = diagonal


def grade_initial_value(draw: Draw, plant: Plant) -> None:
    """A few correlated states, whose variances lie many decades apart."""
    n = len(plant.A)
    count = n if n <= 8 else draw.randint(3, 7)
    exponents = draw.permutation(np.linspace(draw.uniform(-7, -3), draw.uniform(0, 4), count))
    mixing = np.eye(count) + draw.pick(0, 0.5) * np.tril(draw.uniform(-1, 1, (count, count)), -1)
    plant.Z0 = np.zeros((n, count))
    plant.Z0[draw.choice(n, count, False)] = 10**exponents[:, None] * mixing
    plant.words.append(f"variances over {2 * np.ptp(exponents):.0f} decades")


def units(draw: Draw, plant: Plant, what: str, count: int) -> Array:
    """Each its own unit, or one unit for each of three stretches."""
    reach = draw.uniform(2, 6)
    plant.words.append(f"{what} scaled by 1e±{reach:.0f}")
    if count > 3 and draw.chance(0.5):
        return 10**draw.permutation([-reach, 0, reach])[3 * np.arange(count) // count]
    return 10**draw.uniform(-reach, reach, count)


def scale_states(draw: Draw, plant: Plant) -> None:
    unit = units(draw, plant, "states", len(plant.A))[:, None]
    plant.A, plant.E = plant.A * (unit.T / unit), plant.E * (unit.T / unit)
    plant.B, plant.C = plant.B / unit, plant.C * unit.T
    plant.Z0 = plant.Z0 / unit if draw.wants("filter form") else plant.Z0 * unit


def scale_rows(draw: Draw, plant: Plant) -> None:
    unit = units(draw, plant, "rows", len(plant.A))[:, None]
    plant.A, plant.E, plant.B = plant.A * unit, plant.E * unit, plant.B * unit
    if not draw.wants("filter form"):
        plant.Z0 = plant.Z0 / unit


def add_twin(draw: Draw, columns: Array) -> Array:
    """A second actuator or sensor in the place of the first, but of another shape."""
    return np.hstack([columns, columns[:, :1] * draw.uniform(0.5, 1.5, (len(columns), 1))])


def choose_weights(draw: Draw, plant: Plant) -> dict[str, Array]:
    """Q and R, after scaling the inputs and outputs, which the weights may make up for."""
    dual = draw.wants("filter form")
    if draw.wants("ill-conditioned R"):
        if dual:
            plant.C = add_twin(draw, plant.C.T).T
        else:
            plant.B = add_twin(draw, plant.B)
    of_inputs, of_outputs = np.eye(plant.B.shape[1]), np.eye(len(plant.C))
    Q, R = (of_inputs, of_outputs) if dual else (of_outputs, of_inputs)
    if draw.wants("cheap control"):
        R *= draw.decades(-12, -4)
        plant.words.append(f"R = {R[0, 0]:.0e}")
    if draw.wants("ill-conditioned R"):
        gap = draw.decades(-10, -3)
        if draw.chance(0.5):
            R[0, -1] = R[-1, 0] = 1 - 2 * gap
        else:
            R[-1, -1] = gap
        plant.words.append(f"{'full' if R[0, -1] else 'diagonal'} R of condition {1 / gap:.0e}")

    for what, columns, weight in (("input", plant.B, of_inputs), ("output", plant.C.T, of_outputs)):
        if draw.wants(f"{what} scaling"):
            unit = units(draw, plant, f"{what}s", len(weight))
            columns *= unit
            if draw.chance(0.6):
                weight *= np.outer(unit, unit)**(1 if weight is R else -1)
    return {"Q": Q, "R": R}


def choose_horizon(draw: Draw, plant: Plant) -> float:
    if draw.wants("short horizon"):
        return plant.final_time * draw.decades(-9, -3)
    if draw.wants("long horizon"):
        return plant.final_time * draw.decades(2, 8)
    return np.inf if draw.wants("infinite horizon") else plant.final_time


def generate(seed: int) -> Model:
    draw, family = Draw(seed), list(FAMILIES)[seed % len(FAMILIES)]
    draw.complications = choose_complications(draw, family)
    plant = FAMILIES[family](draw)
    if not draw.needs_boundary():
        remove_boundary(plant)
    for names, change in ((["penalty rows"], penalise_boundary), (["unit rows"], put_unit_rows),
                          (["graded X0", "graded Z0"], grade_initial_value),
                          (["state scaling"], scale_states), (["row scaling"], scale_rows)):
        if draw.wants(*names):
            change(draw, plant)

    weights, final_time = choose_weights(draw, plant), choose_horizon(draw, plant)
    matrices = {"A": plant.A, "B": plant.B, "C": plant.C}
    matrices.update({name: matrix for name, matrix in {"E": plant.E, **weights}.items()
                     if not np.array_equal(matrix, np.eye(len(matrix)))})
    if draw.wants("graded X0"):
        matrices["X0"] = (plant.Z0[:, None] * plant.Z0).sum(axis=2)
    elif plant.Z0.size and np.isfinite(final_time):
        matrices["Z0"] = plant.Z0
    form = "filter" if draw.wants("filter form") else "control"
    words = [*plant.words, *(name for name in ("X0", "Z0") if name in matrices), form,
             f"n = {len(plant.A)}", f"T = {final_time:.2g}"]
    return Model(seed, family, tuple(draw.complications), ", ".join(words),
                 Equation(matrices, final_time, draw.pick(4, 4, 10), form))
