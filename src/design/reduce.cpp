// Balanced truncation (Moore, IEEE Trans. Automat. Control 26, 1981) of a small model that is known
// to be close to the plant. Its own bound (Enns, 1984; Glover, 1984) and that distance add up.

#include "pdre/reduce.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/require.hpp"
#include "core/text.hpp"
#include "design/reducer.hpp"
#include "problem/option_table.hpp"
#include "problem/second_order.hpp"
#include "problem/terms.hpp"

namespace pdre {
namespace {

// The solves aim at this share of the tolerance, or of the first Hankel value that is left out,
constexpr double kWantedShare = 0.01;
// and may end at this share of what truncation costs.
constexpr double kLargestShare = 0.1;

void check_request(const Equation& plant, const ReductionGoal& goal, const Options& options) {
  require(goal.order.has_value() != goal.tolerance.has_value(),
          "a reduced model needs an order or a tolerance, and not both");
  require(goal.order.value_or(1) > 0,
          text("the reduced order must be positive, not ", goal.order.value_or(1)));
  require(goal.tolerance.value_or(1) > 0,
          text("the reduced model's tolerance must be positive, not ", goal.tolerance.value_or(1)));
  require(plant.B != nullptr, "B is missing");
  require(plant.C != nullptr || plant.Ct != nullptr || plant.Cv != nullptr, "C is missing");
  const auto is_given = [](const StateWeight& weight) {
    return weight.matrix != nullptr || weight.identity != 0 || weight.mass != 0 ||
           weight.energy != 0;
  };
  require(plant.Q.empty() && plant.R.empty() && plant.N.empty() && plant.gamma == 0 &&
              !is_given(plant.state_weight) && !is_given(plant.terminal_weight),
          "a reduced model has no cost. To weigh its inputs and outputs, scale B and C");
  require(plant.Bw == nullptr && plant.Cz == nullptr,
          "a reduced model has one set of inputs and outputs: put Bw beside B, and Cz below C");
  require(plant.sample_time == 0,
          "a reduced model has no sample time: reduce the continuous plant, and then sample it");
  require(!may_vary(plant),
          "a reduced model needs a plant without varying terms: their coefficients must be "
          "constants");
  check_options(options);
  require(options.type == Type::projection && options.integrator == Integrator::exact &&
              options.stop == Stop::error,
          "a reduced model is found by projection, with its own test of the error");
  require(options.checkpoint.empty() && !options.resume && options.wall_time == 0,
          "the solves of a reduced model have no checkpoints");
}

Problem without_cost(Equation plant) {
  plant.final_time = kInfinity;
  plant.form = Form::control;
  plant.Z0 = plant.X0 = nullptr;
  plant.D = {};
  return Problem(plant);
}

Matrix checked_feedthrough(const Matrix& D, const ProblemData& plant) {
  const int outputs = plant.Ct.cols();
  return from_root(plant.comm(), [&] {
    return make_weights(outputs, plant.B.cols(), Matrix(outputs, outputs), {}, {}, D).D;
  });
}

double wanted_error(const BalancedModel& model, const ReductionGoal& goal, double rtol) {
  if (model.values.empty()) return 0;
  const int last = static_cast<int>(model.values.size()) - 1;
  const double scale = goal.tolerance ? *goal.tolerance
                                      : model.values[std::clamp(*goal.order - model.kept, 0, last)];
  return std::min(rtol * model.values.front(), kWantedShare * scale);
}

// Nothing if it is not stable, as when it parts equal Hankel values. Rounding in the balancing
// itself would show in the sampled responses.
std::optional<double> error_bound(const BalancedPlant& plant, int order, const TimeAxis& axis) {
  const int kept = plant.model.kept, rest = order - kept;
  const StateSpace& system = plant.model.system;
  const Modes modes(part(system.a, kept, kept, rest, rest));
  const auto decays = [&](Modes::Complex value) { return axis.exponent(value).real() < 0; };
  if (!std::ranges::all_of(modes.values(), decays)) return std::nullopt;
  const FrequencyResponse response =
      modes.transfer(plant.points, rows(system.b, kept, rest), columns(system.c, kept, rest));
  return std::max(plant.model.tail(order), largest_difference(plant.response, response)) +
         plant.error();
}

struct Choice {
  int order = 0;
  double error_bound = kInfinity;
  bool suffices = false;
  bool acceptable = false;  ///< If no further attempt suffices.
};

Choice chosen_order(const BalancedPlant& plant, const ReductionGoal& goal, double rtol,
                    const TimeAxis& axis) {
  const BalancedModel& model = plant.model;
  const int most = model.system.a.rows();
  Choice choice;
  const auto take_if_better = [&](int order) {
    const double bound = error_bound(plant, order, axis).value_or(kInfinity);
    if (bound < choice.error_bound) choice = {order, bound};
  };
  if (goal.order) {
    if (*goal.order < model.kept) {
      throw InputError(text("the plant has ", model.kept,
                            " modes that are not stable. A reduced model keeps them, so its order "
                            "must be at least that, and not ",
                            *goal.order));
    }
    for (int order = std::min(*goal.order, most); order >= model.kept; --order) {
      if (choice.error_bound == kInfinity) take_if_better(order);
    }
    choice.suffices =
        plant.peak == 0 ||
        plant.error() <= std::max(rtol * plant.peak, kLargestShare * model.tail(choice.order));
    // The bound counts the rounding, so a higher order is no worse than a lower one that suffices.
    choice.acceptable = choice.suffices || (plant.basis_error <= plant.rounding_error &&
                                            plant.error() <= std::sqrt(rtol) * plant.peak);
    return choice;
  }
  const double room = *goal.tolerance - plant.error();
  for (int order = std::max(model.kept, std::min(most, 1)); order <= most && room >= 0; ++order) {
    if (model.tail(order) <= room) take_if_better(order);
    choice.acceptable = choice.suffices = choice.error_bound <= *goal.tolerance;
    if (choice.suffices) break;
  }
  return choice;
}

std::string shortfall(const BalancedPlant& plant, const ReductionGoal& goal, int columns,
                      const Options& options) {
  const std::string cause =
      plant.rounding_error >= plant.basis_error
          ? "rounding and the linear solves leave"
          : text("with ", columns, " columns, the limit of -", options.prefix, "dre_max_columns, -",
                 options.prefix, "dre_max_it or the memory, the solves leave");
  return text(
      cause,
      formatted(" an error of %.1e in a response of up to %.1e. That is too much for ",
                plant.error(), plant.peak),
      goal.order ? text("the order ", *goal.order) : text("the tolerance ", *goal.tolerance));
}

Reduction small_parts(const BalancedPlant& plant, const Choice& choice, PetscInt states) {
  const BalancedModel& model = plant.model;
  Reduction reduction{model.truncated(choice.order)};
  reduction.hankel_values.assign(model.kept, kInfinity);
  reduction.hankel_values.insert(reduction.hankel_values.end(), model.values.begin(),
                                 model.values.end());
  const auto count = static_cast<int>(std::min<PetscInt>(model.system.a.rows(), states));
  reduction.hankel_values.resize(count);
  reduction.plant = model.truncated(count);
  reduction.error_bound = choice.error_bound;
  reduction.solve_error = plant.error();
  return reduction;
}

Reduction delivered(Reducer& reducer, const BalancedPlant& plant, const Choice& choice,
                    const ProblemData& data, double rtol) {
  const MPI_Comm comm = data.comm();
  Reduction reduction;
  on_root(comm, [&] { reduction = small_parts(plant, choice, data.layout().size()); });
  for (StateSpace* system : {static_cast<StateSpace*>(&reduction), &reduction.plant}) {
    for (Matrix* part : {&system->a, &system->b, &system->c}) broadcast(comm, *part);
    system->d = reducer.feedthrough();
  }
  broadcast(comm, reduction.hankel_values);
  broadcast(comm, reduction.error_bound);
  broadcast(comm, reduction.solve_error);
  const double share = agreed(comm, plant.peak > 0 ? plant.error() / plant.peak : 0);
  reduction.notes = reducer.notes(!(share > rtol));
  if (share > rtol)
    reduction.notes.push_back(formatted("the solves err by %.1e of the largest gain", share));
  return reduction;
}

Reduction reduced(const ProblemData& given, const ReductionGoal& goal, const Options& options) {
  const MPI_Comm comm = given.comm();
  const std::optional<Renumbering> renumbering = Renumbering::of(given, options);
  const ProblemData data = renumbering ? (*renumbering)(given) : given;
  const auto in_given_order = [&](Block x) {
    return to_mat(renumbering ? renumbering->states().back(std::move(x)) : x);
  };
  Reducer reducer(data, options);
  std::optional<Reduction> best;
  std::string failure;
  double least_error = kInfinity;
  for (bool again = true; again;) {
    const BalancedPlant plant = reducer.balance(
        [&](const BalancedModel& model) { return wanted_error(model, goal, options.rtol); });
    const Choice choice =
        from_root(comm, [&] { return chosen_order(plant, goal, options.rtol, data.axis); });
    const double error = agreed(comm, plant.error());
    if (!(error > least_error)) failure = shortfall(plant, goal, reducer.columns(), options);
    least_error = std::min(least_error, error);
    if (choice.acceptable && (!best || error < best->solve_error)) {
      best = delivered(reducer, plant, choice, data, options.rtol);
      auto [left, right] = reducer.maps(plant.model, choice.order);
      best->left = in_given_order(std::move(left));
      best->right = in_given_order(std::move(right));
    }
    const bool poor = !choice.suffices || plant.rounding_error > options.rtol * plant.peak;
    again = agreed(comm, poor && plant.rounding_error > plant.basis_error) &&
            (reducer.begin_more_accurately() ||
             (!choice.suffices && reducer.begin_in_own_coordinates()));
  }
  on_root(comm, [&] {
    if (!best) throw SolveError(failure);
  });
  if (best->a.rows() < goal.order.value_or(0)) {
    best->notes.push_back(
        text("the order is ", best->a.rows(), " and not ", *goal.order,
             ", since the further Hankel values are rounding errors, or equal to the next"));
  }
  return std::move(*best);
}

}  // namespace

Reduction reduce(const Equation& plant, const ReductionGoal& goal, const Options& options) {
  check_request(plant, goal, options);
  const Problem problem = without_cost(plant);
  const Matrix D = checked_feedthrough(plant.D, problem.data());
  const QuietErrors quiet;
  require_room_for_solve(problem.data());
  try {
    Reduction reduction = reduced(problem.data(), goal, options);
    reduction.plant.d = reduction.d = reduction.d.empty() ? D : reduction.d + D;
    return reduction;
  } catch (const Stopped&) {
    throw SolveError("the reduction was stopped on request");
  }
}

}  // namespace pdre
