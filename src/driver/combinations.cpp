#include "driver/combinations.hpp"

#include <cmath>

#include "core/text.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/constraints.hpp"
#include "operators/mass_solver.hpp"
#include "problem/single_precision.hpp"

namespace pdre {
namespace {

void require_semidefinite(const char* name, const std::shared_ptr<Handle<Mat>>& weight,
                          const Layout& layout) {
  if (!weight) return;
  const double defect = rounding_defect(*weight);
  const Block margin = entrywise(row_magnitudes(*weight, layout),
                                 [&](double size) { return size > 0 ? defect * size : 1; });
  if (is_positive_definite(SparseBuilder().add(1, *weight).add_diagonal(margin).matrix(layout)))
    return;
  throw InputError(text(name, " is not positive semidefinite"));
}

void check_game(const ProblemData& problem) {
  const char* other = problem.form == Form::filter ? "the filter form"
                      : problem.axis.discrete      ? "a discrete model"
                      : problem.axis.period > 0    ? "a sample time"
                      : problem.terms.any()        ? "coefficients that vary"
                      : problem.whole_state.any()  ? "a weight on the whole state"
                                                   : nullptr;
  if (other != nullptr) throw InputError(text("the game of gamma cannot have ", other));
}

}  // namespace

void check_combination(const ProblemData& problem, const Options& options) {
  const auto require = [&](bool condition, const char* subject, const char* option) {
    if (!condition) throw InputError(text(subject, " needs -", options.prefix, "dre_", option));
  };
  const bool projection = options.type == Type::projection;
  require(projection || !has_constraints(problem.source), "a descriptor system", "type projection");
  if (problem.gamma > 0) check_game(problem);
  if (problem.gamma > 0 || problem.axis.period > 0 || problem.terms.any()) {
    const char* kind = problem.gamma > 0         ? "the game of gamma"
                       : problem.axis.discrete   ? "a discrete model"
                       : problem.axis.period > 0 ? "a sample time"
                                                 : "a time-varying model";
    require(projection, kind, "type projection");
    require(options.integrator == Integrator::exact, kind, "integrator exact");
    require(options.stop == Stop::error, kind, "stop error");
  }
  if (problem.terms.any() && problem.form == Form::filter && problem.axis.period > 0 &&
      !problem.axis.discrete)
    throw InputError("a filter with a sample time takes terms with constant coefficients only");
  if (!problem.whole_state.any()) return;

  constexpr const char* kSubject = "a weight on the whole state";
  require(projection, kSubject, "type projection");
  require(options.stop == Stop::error, kSubject, "stop error, since no X has a small residual");
  require(options.basis == Basis::automatic || options.basis == Basis::rational, kSubject,
          "basis rational");
  require_semidefinite("state_weight", problem.whole_state.running, problem.layout());
  require_semidefinite(
      problem.form == Form::filter ? "initial_covariance or terminal_weight" : "terminal_weight",
      problem.whole_state.terminal, problem.layout());
}

void require_weights_on_states(const ProblemData& problem, Operator& pencil,
                               const Operator& transposed) {
  if (!has_constraints(problem.source)) return;
  const Block probe = signed_random_block(problem.layout(), 1, 23);
  for (const auto& weight : {problem.whole_state.running, problem.whole_state.terminal}) {
    if (!weight) continue;
    const Block weighed = with_unit_columns(product(*weight, probe));
    const Block multipliers(probe.layout,
                            weighed.local - transposed.without_multipliers(weighed).local);
    const Block states = with_unit_columns(transposed.without_multipliers(probe));
    const auto follows_inputs = [&] {
      const Matrix direct = pencil.restated(problem.B, beside(weighed, states), {probe.layout, 0})
                                .value()
                                .feedthrough;
      return norm(rows(direct, 0, 1)) > 1e-9 * norm(rows(direct, 1, 1));
    };
    if (norm(multipliers) == 0 && !follows_inputs()) continue;
    throw InputError(
        "a weight on the whole state must leave out multipliers, such as a pressure, and variables "
        "that follow an input at once. C can weigh those, and `mass` leaves out the zero rows of "
        "E");
  }
}

}  // namespace pdre
