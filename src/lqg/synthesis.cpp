#include "lqg/synthesis.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/graded_schur.hpp"
#include "lqg/feedback_loop.hpp"
#include "reduced/obstacle.hpp"

namespace pdre {
namespace {

// r⁻¹b for an upper triangular r, or the transposed view of one.
Matrix left_divided(View r, View b) { return copy(tr(divide_triangular(copy(tr(b)), tr(r)))); }

Matrix factor_of(const Matrix& x) { return graded_factor(x, 16 * kEpsilon); }

Matrix definite_root(Matrix a) {
  symmetrize(a);
  std::optional<Matrix> root = cholesky(std::move(a));
  if (!root) throw Breakdown("a weight of the design is not definite");
  return std::move(*root);
}

// For the cost ‖c x‖² + ‖u‖² and the input b u.
Matrix stabilising_solution(Matrix a, Matrix b, Matrix c, const TimeScale& time, bool filter) {
  const int k = a.rows();
  if (k == 0) return {};
  ReducedEquation equation{std::move(a), std::move(b), std::move(c), Matrix(k, 0)};
  equation.graded_about = time.graded_about;
  const auto dynamics =
      algebraic_dynamics(time.period > 0 ? TimeAxis{true, 1} : TimeAxis(), filter);
  IntegrationHints hints{.rounding = time.rounding};
  if (time.rounding == Rounding::normwise)
    hints.slow_scale = time.slow_rate * (time.period > 0 ? time.period : 1);
  try {
    return dynamics->integrate(equation, {kInfinity}, hints)->next().whole();
  } catch (const Breakdown&) {
    const Obstacle obstacle = dynamics->obstacle(equation, {Matrix(0, k)});
    std::string cause = dynamics->failure(obstacle, false);
    // A finite horizon is no way out here, and nobody has asked for a Gramian.
    cause = cause.substr(0, cause.find(". A finite "));
    if (const auto end = cause.find(", so the Gramian"); end != std::string::npos)
      cause = cause.substr(0, end) + (filter ? ", and C is zero" : ", and B is zero");
    throw NoDesign(std::string(filter ? "for the filter, " : "for the regulator, ") +
                       (time.period > 0 ? "from one sample to the next, " : "") + cause,
                   obstacle.distance <= kLikelyObstacle);
  }
}

Matrix regulator_solution(const WeightedPlant& plant, bool filter) {
  if (plant.dzu.rows() < plant.dzu.cols()) throw Breakdown("rounding has made a weight singular");
  const Matrix root = triangular_factor(plant.dzu);
  const Matrix b = divide_triangular(plant.bu, root), d = divide_triangular(plant.dzu, root);
  const Matrix direct = tr(d) * plant.cz;
  return stabilising_solution(plant.a - b * direct, b, plant.cz - d * direct, plant.time, filter);
}

// From the stable subspace of the Hamiltonian matrix. Rounding may push eigenvalues off the axis to
// either side, but they have no mirror image, and such a subspace gives no symmetric X.
Matrix game_solution(const WeightedPlant& plant, double gamma) {
  // Rounding alone gave 1e-5 for random plants whose loop is 1e4 times as fast as they are.
  constexpr double kAsymmetric = 1e-3;
  const int k = plant.size();
  if (k == 0) return {};
  const Matrix b = beside(plant.bw, plant.bu), d = beside(plant.dzw, plant.dzu);
  Matrix weight = outer(tr(d));
  for (int i = 0; i < plant.bw.cols(); ++i) weight(i, i) -= gamma * gamma;
  const Factorization inverse(std::move(weight));
  const Matrix direct = inverse.solve(tr(d) * plant.cz), a = plant.a - b * direct;
  const Matrix g = b * inverse.solve(copy(tr(b))), q = tr(plant.cz) * (plant.cz - d * direct);
  // In this unit of X, the rounding errors of one of the two do not drown the other.
  const double rate = std::sqrt(norm(g) * norm(q)) + plant.time.slow_rate;
  const double unit = norm(g) > 0 ? rate / norm(g) : 1;
  const Matrix negated = above(beside(-1 * a, unit * g), beside((1 / unit) * q, tr(a)));
  const double pole = plant.time.pole_for(negated);
  Schur schur = graded_schur(negated, pole);
  const auto on_axis = [&](auto value) {
    return std::ranges::none_of(schur.values, [&](auto other) {
      return std::abs(other + std::conj(value)) < std::abs(value.real());
    });
  };
  if (std::ranges::none_of(schur.values, on_axis) && move_to_front(schur, 0, {}, pole) == k) {
    const View states = part(schur.q, 0, 0, k, k), costates = part(schur.q, k, 0, k, k);
    const Matrix overlap = tr(states) * costates;
    if (norm(overlap - tr(overlap)) <= kAsymmetric) {
      Matrix x = unit * solve_linear(copy(tr(states)), copy(tr(costates)));
      symmetrize(x);
      return x;
    }
  }
  throw Breakdown("the game has no stabilising solution");
}

struct Square {
  WeightedPlant plant;
  double cost;  // What u cannot avoid, for γ = ∞.
};

// The new z is dzu·u + from_w·w + from_x·x, and the new w the scaled distance to the worst one.
Square completed(WeightedPlant plant, const Matrix& x, double gamma) {
  const int noises = plant.bw.cols(), inputs = plant.bu.cols();
  const Matrix b = beside(plant.bw, plant.bu), d = beside(plant.dzw, plant.dzu), btx = tr(b) * x;
  const bool steps = plant.time.period > 0;
  const Matrix weight = steps ? outer(tr(d)) + btx * b : outer(tr(d));
  const Matrix cross = tr(d) * plant.cz + (steps ? btx * plant.a : btx);
  plant.dzu = definite_root(copy(part(weight, noises, noises, inputs, inputs)));
  plant.dzw = left_divided(tr(plant.dzu), part(weight, noises, 0, inputs, noises));
  plant.cz = left_divided(tr(plant.dzu), rows(cross, noises, inputs));
  const Matrix of_w = part(weight, 0, 0, noises, noises) - outer(tr(plant.dzw));
  const Matrix costs = steps ? of_w : rows(btx, 0, noises) * plant.bw;
  double cost = 0;
  for (int i = 0; i < noises; ++i) cost += costs(i, i);
  if (gamma == kInfinity) return {std::move(plant), cost};

  // X is semidefinite if and only if its feedback stabilises without the disturbance.
  const Matrix regulated = plant.a - plant.bu * left_divided(plant.dzu, plant.cz);
  for (const auto value : graded_schur(regulated, plant.time.pole_for(regulated)).values) {
    if (!(value.real() < 0)) throw Breakdown("the solution of the game is indefinite");
  }
  const Matrix root = definite_root(identity(noises) - (1 / (gamma * gamma)) * of_w);
  const Matrix worst =
      (1 / (gamma * gamma)) *
      left_divided(root, left_divided(tr(root), rows(cross, 0, noises) - tr(plant.dzw) * plant.cz));
  for (const auto& [of_x, of_noise] :
       {std::pair{&plant.a, &plant.bw}, {&plant.cz, &plant.dzw}, {&plant.cy, &plant.dyw}}) {
    add_product(*of_x, 1, *of_noise, worst);
    *of_noise = divide_triangular(*of_noise, root);
  }
  return {std::move(plant), cost};
}

using Riccati = std::function<Matrix(const WeightedPlant&)>;

Synthesis synthesised(WeightedPlant plant, double gamma, const Riccati& regulator,
                      const Riccati& filter) {
  // White noise in z has no finite cost, and no controller in continuous time changes that.
  if (gamma == kInfinity && plant.time.period == 0) scale(plant.dzw, 0);
  Matrix x = regulator(plant);
  const Square first = completed(plant, x, gamma);
  const WeightedPlant dual = first.plant.transposed();
  Matrix p = filter(dual);
  const Square second = completed(dual, p, gamma);
  return {second.plant.transposed(), std::move(x), std::move(p),
          plant.cost_within_period + first.cost + second.cost};
}

Matrix gramian_factor(View a, View b, const TimeScale& time) {
  const SchurSystem system({copy(a), copy(b), Matrix(0, a.cols), Matrix(0, b.cols)}, time);
  return system.gramian_factor({0, b.cols});
}

// Of the estimate under the regulator's feedback, which the innovations drive. On the transposed
// plant it is that of the cost of an error in the first `size` states of the estimate.
Matrix estimate_gramian(const WeightedPlant& plant, int size) {
  const Matrix b = solve_linear(copy(tr(plant.dzu)), copy(tr(plant.bu)));
  const Matrix a = resized(plant.a - tr(b) * plant.cz, size, size);
  return gramian_factor(a, resized(plant.bw - tr(b) * plant.dzw, size, plant.bw.cols()),
                        plant.time);
}

}  // namespace

// The estimate follows the plant, with w from y = cy x + dyw w + dyu u and u from z = 0.
StateSpace Synthesis::controller() const {
  const WeightedPlant& plant = equivalent;
  const int k = plant.size(), sensors = plant.cy.rows();
  const Matrix seen = solve_linear(plant.dyw, beside(-1 * plant.cy, identity(sensors)));
  const Matrix echo = solve_linear(plant.dyw, plant.dyu);
  const Matrix u =
      -1 * solve_linear(plant.dzu - plant.dzw * echo,
                        resized(plant.cz, plant.cz.rows(), k + sensors) + plant.dzw * seen);
  const Matrix slope =
      resized(plant.a, k, k + sensors) + plant.bw * (seen - echo * u) + plant.bu * u;
  return {copy(columns(slope, 0, k)), copy(columns(slope, k, sensors)), copy(columns(u, 0, k)),
          copy(columns(u, k, sensors))};
}

Synthesis lqg_synthesis(const WeightedPlant& plant) {
  return synthesised(
      plant, kInfinity, [](const WeightedPlant& own) { return regulator_solution(own, false); },
      [](const WeightedPlant& dual) { return regulator_solution(dual, true); });
}

Synthesis integral_synthesis(const WeightedPlant& plant, const Integrators& integrators,
                             const Synthesis& plain) {
  try {
    return synthesised(
        with_integrators(plant, integrators), kInfinity,
        [](const WeightedPlant& own) { return regulator_solution(own, false); },
        [&](const WeightedPlant& dual) { return resized(plain.p, dual.size(), dual.size()); });
  } catch (const Breakdown&) {
    throw NoDesign(
        "integral action cannot hold these outputs at zero: constant inputs do not set each of "
        "them, as they cannot set a velocity",
        false);
  }
}

std::optional<Synthesis> hinf_synthesis(const WeightedPlant& plant, double gamma) {
  const auto game = [gamma](const WeightedPlant& own) { return game_solution(own, gamma); };
  return unless_it_breaks_down([&] { return synthesised(plant, gamma, game, game); });
}

// Mostly a Riccati solution has a pole at the least γ. A secant of its inverse then shows the
// place, and the next γ lies just above it. Bisection takes over unless those steps keep shrinking.
double least_gamma_of(const WeightedPlant& plant, double rtol, double first_step) {
  // A plant in a unit that is this far off has lost the digits that matter.
  constexpr double kWidest = 1e8;
  constexpr double kShareOfSecant = 0.95;
  double low = 0, high = kInfinity, gamma = 1, size = 0, last_secant = kInfinity;
  for (double step = first_step; high > low * (1 + rtol); step = std::min(4 * step, 3.0)) {
    if (gamma > kWidest || gamma < 1 / kWidest) throw Breakdown("the least gamma was not found");
    const std::optional<Synthesis> central = hinf_synthesis(plant, gamma);
    double secant = kInfinity;
    if (central) {
      const double before = std::exchange(size, norm(central->x) * norm(central->p));
      if (before > 0 && size > before) secant = (high - gamma) * before / (size - before);
    }
    (central ? high : low) = gamma;
    gamma = low == 0            ? high / (1 + step)
            : high == kInfinity ? low * (1 + step)
                                : std::sqrt(low * high);
    const double near_pole = std::min(high - kShareOfSecant * secant, high / (1 + rtol / 2));
    if (low > 0 && near_pole > low && secant < last_secant / 2) {
      gamma = near_pole;
      last_secant = secant;
    }
  }
  return high;
}

// Under the regulator's feedback the plant is stable, and its response is that of coprime factors.
// Their truncation keeps unstable modes, and what a high gain brings out. u and y count in the
// units of their weight and noise.
BalancedStates coprime_balancing(const WeightedPlant& plant, const Synthesis& optimal) {
  const Matrix gain = solve_linear(optimal.equivalent.dzu, optimal.equivalent.cz);
  const Matrix a = plant.a - plant.bu * gain;
  const Matrix b = beside(plant.bw, divide_triangular(plant.bu, triangular_factor(plant.dzu)));
  const Matrix ct =
      beside(tr(plant.cz - plant.dzu * gain),
             divide_triangular(copy(tr(plant.cy)), triangular_factor(copy(tr(plant.dyw)))));
  return balance_factors(gramian_factor(tr(a), ct, plant.time), gramian_factor(a, b, plant.time));
}

WeightedPlant compressed(WeightedPlant plant, const BalancedStates& balancing, double tolerance) {
  int order = balancing.left.cols();
  for (double dropped = 0; order > 0 && (dropped += balancing.values[order - 1]) < tolerance;)
    --order;
  const View left = tr(columns(balancing.left, 0, order)),
             right = columns(balancing.right, 0, order);
  plant.a = left * plant.a * right;
  for (Matrix* input : {&plant.bw, &plant.bu}) *input = left * *input;
  for (Matrix* output : {&plant.cz, &plant.cy}) *output = *output * right;
  return plant;
}

BalancedStates balanced(const Matrix& x, const Matrix& p) {
  return balance_factors(factor_of(x), factor_of(p));
}

ReducibleController::ReducibleController(const Synthesis& synthesis, const Synthesis& plain,
                                         const Integrators& integrators)
    : full_(synthesis.controller()), integrators_(integrators.count()) {
  const int size = full_.a.rows(), k = size - integrators_;
  assign(full_.a, k, 0, Matrix(integrators_, size));
  if (synthesis.equivalent.time.period > 0) assign(full_.a, k, k, identity(integrators_));
  assign(full_.b, k, 0, integrators.input);
  const Matrix estimate = copy(rows(estimate_gramian(synthesis.equivalent, size), 0, k));
  const Matrix error_cost = estimate_gramian(synthesis.equivalent.transposed(), k);
  const Matrix x = factor_of(plain.x), p = factor_of(plain.p);
  ways_ = {balance_factors(x, p), balance_factors(error_cost, estimate),
           balance_factors(x, estimate), balance_factors(error_cost, p)};
}

StateSpace ReducibleController::truncated(int way, int order) const {
  const BalancedStates& balancing = ways_[way];
  const int kept = std::min(order - integrators_, balancing.left.cols());
  const auto with_integrators = [&](const Matrix& states) {
    Matrix all = resized(columns(states, 0, kept), full_.a.rows(), kept + integrators_);
    assign(all, states.rows(), kept, identity(integrators_));
    return all;
  };
  const Matrix left = with_integrators(balancing.left), right = with_integrators(balancing.right);
  return {tr(left) * full_.a * right, tr(left) * full_.b, full_.c * right, full_.d};
}

}  // namespace pdre
