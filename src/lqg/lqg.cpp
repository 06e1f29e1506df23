#include "pdre/lqg.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "core/text.hpp"
#include "lqg/designer.hpp"
#include "lqg/loop_check.hpp"

namespace pdre {
namespace {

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
    require(terms->table.empty() && !terms->function,
            "an LQG controller needs a plant without varying terms: their coefficients must be "
            "constants");
  }
  const StateWeight& weight = plant.state_weight;
  require(
      weight.matrix == nullptr && weight.identity == 0 && weight.mass == 0 && weight.energy == 0,
      "state_weight gives the gain alone, but balancing an LQG controller needs X");
  require(options.checkpoint.empty() && !options.resume && options.wall_time == 0,
          "the solves of an LQG controller have no checkpoints");
}

Equation for_infinite_horizon(Equation equation) {
  equation.final_time = kInfinity;
  equation.form = Form::control;
  equation.Z0 = equation.X0 = nullptr;
  equation.terminal_weight = {};
  return equation;
}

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

std::string failure_text(int order, const LoopVerdict& verdict, int columns) {
  if (verdict.stability == Stability::unknown) {
    return text("whether the controller of order ", order,
                " stabilises the plant could not be settled with ", columns, " columns");
  }
  return formatted(
      "the controller of order %d does not stabilise the plant: the loop has an eigenvalue with "
      "the real part %.3g%s",
      order, verdict.growth_rate,
      verdict.growth_rate < 0 ? ", which rounding cannot tell from 0" : "");
}

// Upwards from an order that failed, in steps of a tenth, and then downwards.
std::optional<Controller> another_that_stabilises(int failed, Designer& designer,
                                                  LoopCheck& check) {
  const auto step = [](int order) { return std::max(1, order / 10); };
  const auto stabilises = [&](const Controller& controller) {
    return check.judge(controller).stability == Stability::stable;
  };
  for (int order = failed;;) {
    Controller higher = designer.controller({.order = order + step(order)});
    if (higher.a.rows() <= order) break;
    if (stabilises(higher)) return higher;
    order = higher.a.rows();
  }
  for (int order = failed - step(failed); order > 0; order -= step(order)) {
    Controller lower = designer.controller({.order = order});
    if (stabilises(lower)) return lower;
  }
  return std::nullopt;
}

// As in the solver's own search for growing modes, but the probe takes columns too.
Options options_of_check(Options options, int columns_of_solves) {
  options.rtol = std::min(options.rtol, Plant::kLoosestRtol);
  options.max_it = 0;
  options.stop = Stop::error;
  options.max_columns = std::min(options.max_columns, std::max(1200, 4 * columns_of_solves));
  return options;
}

}  // namespace

Controller lqg(const Equation& plant, const LqgDesign& design, const Options& options) {
  check_request(plant, design, options);
  const Equation steady = for_infinite_horizon(plant);
  const Problem control(steady), dual = filter_problem(steady, design);
  const QuietErrors quiet;
  Designer designer(control, dual, options);
  Controller controller = designer.controller(design);

  LoopCheck check(designer.plant(), options_of_check(options, designer.columns()));
  const LoopVerdict verdict = check.judge(controller);
  if (verdict.stability == Stability::stable) return controller;
  const int order = controller.a.rows();
  const std::string failure = failure_text(order, verdict, check.columns());
  if (verdict.stability == Stability::unknown) throw SolveError(failure);

  std::optional<Controller> other = another_that_stabilises(order, designer, check);
  if (!other) {
    throw SolveError(failure +
                     ". No order was found that does. A singular Q or process noise hides states "
                     "from the balancing, and a badly conditioned plant loses them to rounding");
  }
  if (other->truncation_error > design.tolerance.value_or(-1))
    throw SolveError(text(failure, ". Order ", other->a.rows(), " does"));
  other->notes.push_back(text("order ", order, " meets the tolerance, but does not stabilise"));
  return std::move(*other);
}

}  // namespace pdre
