#include "pdre/lqg.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "driver/solve.hpp"
#include "lqg/balancing.hpp"
#include "lqg/loop_check.hpp"

namespace pdre {
namespace {

// The solves are repeated with a smaller tolerance if the characteristic values that are kept could
// be off by more than this. Rounding seldom allows less than kFinestRtol.
constexpr double kLargestUncertainty = 1e-2, kFinestRtol = 1e-11;

void require(bool condition, const std::string& message) {
  if (!condition) throw InputError(message);
}

void check_request(const Equation& plant, const LqgDesign& design, const Options& options) {
  require(design.order.has_value() != design.tolerance.has_value(),
          "an LQG controller needs an order or a tolerance, and not both");
  require(design.order.value_or(1) > 0,
          text("the controller's order must be positive, not ", design.order.value_or(1)));
  require(design.tolerance.value_or(1) > 0,
          text("the controller's tolerance must be positive, not ", design.tolerance.value_or(1)));
  require(!plant.discrete && plant.sample_time == 0,
          "an LQG controller is designed in continuous time only, and not for a discrete or "
          "sampled plant");
  for (const Terms* terms : {&plant.A_terms, &plant.B_terms, &plant.C_terms}) {
    require(terms->matrices.empty(), "an LQG controller needs a plant without varying terms");
  }
  const StateWeight& weight = plant.state_weight;
  require(
      weight.matrix == nullptr && weight.identity == 0 && weight.mass == 0 && weight.energy == 0,
      "state_weight gives the gain alone, but balancing an LQG controller needs X");
  require(options.checkpoint.empty() && !options.resume && options.wall_time == 0,
          "the solves of an LQG controller have no checkpoints");
}

Problem regulator_problem(Equation& equation) {
  equation.final_time = kInfinity;
  equation.form = Form::control;
  equation.Z0 = equation.X0 = nullptr;
  equation.terminal_weight = {};
  return Problem(equation);
}

// For the Equation that `regulator_problem` has left.
Problem filter_problem(Equation equation, const LqgDesign& design) {
  equation.form = Form::filter;
  equation.Q = design.process_noise;
  equation.R = design.measurement_noise;
  equation.N = {};
  try {
    return Problem(equation);
  } catch (const InputError& error) {
    const std::string message = error.what();
    if (message.starts_with("Q ")) throw InputError("the process noise" + message.substr(1));
    if (message.starts_with("R ")) throw InputError("the measurement noise" + message.substr(1));
    throw;
  }
}

std::string name_of(Form form) { return form == Form::filter ? "the filter" : "the regulator"; }

Solution unless_stopped(Solution solution, const Problem& problem) {
  if (solution.reason() != Reason::stopped) return solution;
  throw SolveError(text("the solve for ", name_of(problem.form()), " was stopped on request"));
}

Solution converged_solution(const Problem& problem, const Options& options) {
  const std::string name = name_of(problem.form());
  const Solution solution = unless_stopped(
      [&] {
        try {
          return solve(problem, options);
        } catch (const SolveError& error) {
          throw SolveError(text("for ", name, ", ", error.what()));
        }
      }(),
      problem);
  if (solution.converged()) return solution;
  const std::string& rejection = solution.data().rejection;
  throw SolveError(text("the solve for ", name, " ended with ", to_string(solution.reason()), ": ",
                        !rejection.empty() ? rejection
                                           : formatted("its error is %.1e, and the tolerance %g",
                                                       solution.error_estimate(), options.rtol)));
}

// A lightly damped plant may need its whole space for a few more digits, which is not worth it.
Solution refined(const Problem& problem, const Solution& first, Options options, double rtol) {
  options.stop = Stop::error;
  options.max_columns =
      std::min(options.max_columns, std::max(300, 3 * first.data().krylov_columns));
  for (options.rtol = rtol; options.rtol < first.error_estimate() / 3;) {
    Solution second = unless_stopped(solve(problem, options), problem);
    if (second.converged()) return second;
    options.rtol = 10 * std::max(options.rtol, second.error_estimate());
  }
  return first;
}

// Upwards from the wanted one in steps of a tenth, and then downwards.
std::vector<int> other_orders(int wanted, int largest) {
  std::vector<int> orders;
  for (int order = wanted; order < largest;)
    orders.push_back(order = std::min(largest, order + std::max(1, order / 10)));
  for (int order = wanted; order > 1;) orders.push_back(order -= std::max(1, order / 10));
  return orders;
}

std::string failure_text(int order, const LoopVerdict& verdict, int columns) {
  if (verdict.stability == Stability::unknown) {
    return text("whether the controller of order ", order,
                " stabilises the plant could not be settled with ", columns, " columns");
  }
  return formatted(
      "the controller of order %d does not stabilise the plant: the loop has an eigenvalue with "
      "the real part %.3g",
      order, verdict.growth_rate);
}

// The controller of this order. Only a design by tolerance may take a higher one.
Controller stabilising(const Balancing& balancing, int order, bool may_be_higher,
                       LoopCheck& check) {
  Controller controller = balancing.truncated(order);
  const LoopVerdict verdict = check.judge(controller);
  if (verdict.stability == Stability::stable) return controller;
  const std::string failure = failure_text(order, verdict, check.columns());
  if (verdict.stability == Stability::unknown) throw SolveError(failure);
  for (const int other : other_orders(order, balancing.size())) {
    controller = balancing.truncated(other);
    if (check.judge(controller).stability != Stability::stable) continue;
    if (!may_be_higher || other < order)
      throw SolveError(text(failure, ". Order ", other, " does"));
    controller.notes.push_back(
        text("order ", order, " meets the tolerance, but does not stabilise"));
    return controller;
  }
  throw SolveError(text(failure, ". No order up to ", balancing.size(),
                        " was found that does. Check that Q weighs every unstable mode, and that "
                        "the process noise reaches it"));
}

}  // namespace

Controller lqg(const Equation& plant, const LqgDesign& design, const Options& options) {
  check_request(plant, design, options);
  Equation equation = plant;
  const Problem control = regulator_problem(equation), dual = filter_problem(equation, design);
  const QuietErrors quiet;
  Solution regulator = converged_solution(control, options);
  Solution filter = converged_solution(dual, options);

  Options strict = options;
  strict.rtol = std::min(options.rtol, 1e-8);
  const Plant model(control.data(), strict);
  Balancing balancing(model, regulator, filter);
  const auto wanted = [&] {
    return design.order ? *design.order : balancing.order_for(design.tolerance.value_or(0));
  };
  const double error = std::max(regulator.error_estimate(), filter.error_estimate());
  const double excess = wanted() < balancing.size()
                            ? balancing.uncertainty(wanted()) / kLargestUncertainty
                            : kInfinity;
  if (excess > 1) {
    const double rtol = std::max(error / excess / 10, kFinestRtol);
    regulator = refined(control, regulator, options, rtol);
    filter = refined(dual, filter, options, rtol);
    balancing = Balancing(model, regulator, filter);
  }

  // As in the solver's own search for growing modes, but the probe takes columns too.
  const int columns = std::max(regulator.data().krylov_columns, filter.data().krylov_columns);
  strict.max_it = 0;
  strict.stop = Stop::error;
  strict.max_columns = std::min(options.max_columns, std::max(1200, 4 * columns));
  LoopCheck check(model, strict);
  const int order = std::min(wanted(), balancing.size());
  Controller controller = stabilising(balancing, order, !design.order, check);
  if (order < design.order.value_or(0)) {
    controller.notes.push_back(text("the order is ", order, " and not ", wanted(),
                                    ", since the solves resolve no more characteristic values"));
  }
  for (const Solution* solution : {&regulator, &filter}) {
    for (const std::string& note : solution->notes())
      controller.notes.push_back(text("for ", name_of(solution->data().form), ", ", note));
  }
  return controller;
}

}  // namespace pdre
