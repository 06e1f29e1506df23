#include "solvers/projection/reachable_space.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/lyapunov.hpp"
#include "reduced/reached_states.hpp"

namespace pdre {
namespace {

constexpr double kOfExactSolves = 1e-10;

Arnoldi begun(const Task& task, const Block& inputs) {
  Operator& pencil = *task.transposed;
  if (!task.saved || !task.saved->blocks.contains("reachable"))
    return {pencil, pencil.start_block(inputs, {inputs.layout, 0})};
  Panels columns(inputs.layout);
  for (const Block& piece : task.saved->blocks.at("reachable")) columns.append(piece);
  return {pencil, std::move(columns), task.saved->get<Arnoldi::Steps>("reachable_")};
}

Block weighted_inputs(const ProblemData& problem) {
  const Matrix& scaling = problem.weights.input_scaling;
  Block inputs = problem.B * scaling;
  for (int j = 0; j < problem.terms.B.cols(); j += problem.B.cols())
    inputs = beside(inputs, columns(problem.terms.B, j, problem.B.cols()) * scaling);
  return inputs;
}

}  // namespace

Block columns_for_states(const Task& task, const Block& states) {
  const InnerProduct& product = task.pencil.inner_product();
  if (product.of_state) return product.of_state(states);
  const Block v = with_rows_scaled(task.transposed->apply_et(states), product.diagonal, -1);
  return product.restriction ? product.restriction(v) : v;
}

ReachableSpace::ReachableSpace(const Task& task, const Spectrum& spectrum, Growth& of_x)
    : task_(task),
      spectrum_(spectrum),
      of_x_(of_x),
      arnoldi_(begun(task, weighted_inputs(task.problem))),
      inputs_(
          arnoldi_.basis().coordinates(task.transposed->solve_et(weighted_inputs(task.problem)))) {
  if (norm(inputs_) > 0) scale(inputs_, 1 / norm(inputs_));
  if (const auto& terminal = task.problem.whole_state.terminal; terminal && arnoldi_.size() == 0) {
    // The gain at the final time.
    const Block forces = product(*terminal, arnoldi_.basis().columns().block(0, arnoldi_.width()));
    of_x.add(task.pencil.start_block(forces, {forces.layout, 0}));
  }
  hand_over();
  const bool saved = task.saved && task.saved->values.contains("reachable_slowest_rate");
  find_gramian(saved ? task.saved->values.at("reachable_slowest_rate")(0, 0) : kInfinity);
}

// The solves are no more accurate than this.
double ReachableSpace::unseen_share() const { return 1e-4 * std::min(task_.options.rtol, 1e-6); }

// What is faster has decayed by e⁴.
double ReachableSpace::fastest_rate() const {
  const std::vector<double> times = stored_times(task_.problem, task_.options);
  const double earliest = task_.options.all_times && times.size() > 1
                              ? task_.problem.axis.period
                              : times.at(times.size() > 1 ? 1 : 0);
  return std::min(spectrum_.rates.bulk, 4 / earliest);
}

// The inputs are so much larger in the modes of driven states than in the others.
double ReachableSpace::excess() const {
  return std::max(std::sqrt(task_.pencil.driven_rate() / spectrum_.rates.bulk), 1.0);
}

// Those others, which a graded frame has first.
int ReachableSpace::slow_modes(const Matrix& h) const {
  int count = h.rows();
  while (excess() > 1 && count > 0 &&
         std::abs(h(count - 1, count - 1)) > excess() * spectrum_.rates.bulk)
    --count;
  return count;
}

SmallOperator ReachableSpace::projected() const {
  if (spectrum_.range.axis.discrete) return arnoldi_.projected(arnoldi_.size(), {kInfinity});
  return arnoldi_.projected(arnoldi_.size());
}

Matrix ReachableSpace::inputs_in(const SmallOperator& small) const {
  return small.to_frame(resized(inputs_, small.h.rows(), inputs_.cols()));
}

HiddenWeights ReachableSpace::hidden_shares(const NumericalRange& range, double line) const {
  if (arnoldi_.size() == 0) return {};
  const SmallOperator small = projected();
  const Matrix inputs = excess() * View(inputs_in(small));
  return pdre::hidden_weights({small.h, small.defect, inputs, Matrix(small.h.rows(), 0)}, range,
                              spectrum_.rates, line);
}

HiddenWeights ReachableSpace::hidden_weights(const ReducedEquation& equation, double line) const {
  asked_line_ = line;
  HiddenWeights weights = hidden_shares(spectrum_.range, line);
  const int slow = slow_modes(equation.A);
  const double running = norm2(columns(equation.C, 0, slow)),
               terminal = norm2(rows(equation.Z0, 0, slow));
  for (std::size_t i = 0; i < weights.decays.size(); ++i) {
    const double root = std::sqrt(std::max(weights.in_outputs[i] - unseen_share(), 0.0) / excess());
    weights.in_outputs[i] = running * root;
    weights.in_initial[i] = terminal * root;
  }
  return weights;
}

// Until it has converged the directions of the residual pay little, and get a quarter of the
// columns. It then goes on beside them: they mend only by chance what it lacks at high rates, where
// the earliest gains come from, and the bound on hidden modes may ask for more. A residual near
// rounding shows nothing of that, and the user's coordinates may stretch it by many decades.
bool ReachableSpace::grow(const Round& round, bool residual_is_noise) {
  const auto lacks = [&](const NumericalRange& range) {
    return from_root(task_.problem.comm(), [&] {
      const std::vector<double> shares =
          hidden_shares(range, std::min(round.slowest_rate, asked_line_)).in_outputs;
      return arnoldi_.size() == 0 ? 1 : shares.empty() ? 0 : std::ranges::max(shares);
    });
  };
  const double missing = lacks(spectrum_.range), rtol = task_.options.rtol;
  complete_ = missing <= std::max(unseen_share(), kOfExactSolves);
  const bool converged = missing <= 1e-2 * rtol && !residual_is_noise;
  const bool settled =
      complete_ && lacks({.height = fastest_rate(), .axis = spectrum_.range.axis}) <=
                       std::max(rtol, kOfExactSolves);
  if (settled && converged && (missing <= unseen_share() || round.number % 2 > 0)) return true;
  const double growth = !converged ? 0.25 : settled ? 0 : 0.125;
  const int before = of_x_.size(), known = arnoldi_.size();
  while (arnoldi_.width() > 0 && arnoldi_.size() <= (1 + growth) * known)
    arnoldi_.expand(round.poles);
  hand_over();
  find_gramian(round.slowest_rate);
  return converged || of_x_.size() == before || 3 * (of_x_.size() - held_.cols()) <= held_.cols();
}

void ReachableSpace::hand_over() {
  const InnerProduct& product = task_.pencil.inner_product();
  const Block states =
      arnoldi_.basis().columns().block(held_.cols(), arnoldi_.basis().size() - held_.cols());
  const Block v = columns_for_states(task_, states);
  if (product.restriction) {
    const Block back = task_.transposed->solve_et(product.weighted(v));
    if (held_.cols() == 0 &&
        agreed(v.comm(), norm({v.layout, back.local - states.local}) > 1e-6 * norm(states))) {
      throw InputError(
          "a weight on the whole state needs a descriptor system whose E is symmetric and "
          "semidefinite, and whose constraints are the transpose of their forces");
    }
  }
  of_x_.add(v);
  held_ = beside(resized(held_, of_x_.basis().size(), held_.cols()), of_x_.basis().coordinates(v));
}

// Its responses are damped at least at the slowest rate. It only weighs residuals, so a few digits
// will do.
Matrix ReachableSpace::own_gramian_factor() {
  const int k = arnoldi_.size();
  const TimeAxis& axis = spectrum_.range.axis;
  const SmallOperator small = arnoldi_.projected(
      k, excess() > 1 ? Resolution{0}
                      : Resolution{kInfinity, axis.discrete ? kInfinity : 1e10 * slowest_rate_});
  double growth = 0;
  for (const auto value : eigenvalues(small.h))
    growth = std::max(growth, axis.exponent(value).real());
  const auto [a, inputs] =
      damped_model(small.h, inputs_in(small), axis, slowest_rate_ + 2 * growth);
  const Matrix gramian = solve_lyapunov(tr(a), outer(inputs));
  const auto factor_of = [&](int first, int count) {
    const Matrix own =
        Symmetric::of_matrix(copy(part(gramian, first, first, count, count))).factor();
    return resized(above(Matrix(first, own.cols()), own), k, own.cols());
  };
  const int slow = slow_modes(small.h);
  const Matrix fast = factor_of(slow, k - slow);
  driven_columns_ = fast.cols();
  return small.from_frame(beside(fast, factor_of(0, slow)));
}

// If rounding has spoilt the small model, the Gramian of the last one goes on.
void ReachableSpace::find_gramian(double slowest_rate) {
  slowest_rate_ = slowest_rate;
  on_root(task_.problem.comm(), [&] {
    const Matrix inputs = held_ * resized(inputs_, held_.cols(), inputs_.cols());
    if (reach_.empty()) reach_ = first_ = inputs;
    if (arnoldi_.size() == 0) return;
    const auto factor = unless_it_breaks_down([&] { return own_gramian_factor(); });
    if (!factor) return;
    reach_ = (1 / norm(*factor)) * View(columns(held_, 0, arnoldi_.size()) * *factor);
    first_ = (1 / norm(*factor)) * View(inputs);
  });
  broadcast(task_.problem.comm(), reach_);
  broadcast(task_.problem.comm(), first_);
}

void ReachableSpace::save(State& state) const {
  state.blocks["reachable"] = arnoldi_.basis().columns().views();
  state.put("reachable_", arnoldi_.steps());
  state.values["reachable_slowest_rate"] = {{slowest_rate_}};
}

}  // namespace pdre
