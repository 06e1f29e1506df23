#include "driver/combinations.hpp"

#include <cmath>

#include "core/text.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/constraints.hpp"
#include "operators/mass_solver.hpp"

namespace pdre {
namespace {

void require_semidefinite(const char* name, const std::shared_ptr<Handle<Mat>>& weight,
                          const Layout& layout) {
  if (!weight) return;
  const Block margin = entrywise(row_magnitudes(*weight, layout),
                                 [](double size) { return size > 0 ? kRoundingDefect * size : 1; });
  if (is_positive_definite(SparseBuilder().add(1, *weight).add_diagonal(margin).matrix(layout)))
    return;
  throw InputError(text(name, " is not positive semidefinite"));
}

}  // namespace

void check_combination(const ProblemData& problem, const Options& options) {
  const auto require = [&](bool condition, const char* subject, const char* option) {
    if (!condition) throw InputError(text(subject, " needs -", options.prefix, "dre_", option));
  };
  const bool projection = options.type == Type::projection;
  require(projection || !has_constraints(problem.source), "a descriptor system", "type projection");
  if (!problem.whole_state.any()) return;

  constexpr const char* kSubject = "a weight on the whole state";
  require(projection, kSubject, "type projection");
  require(options.stop == Stop::error, kSubject, "stop error, since no X has a small residual");
  require(options.basis == Basis::automatic || options.basis == Basis::rational, kSubject,
          "basis rational");
  require_semidefinite("state_weight", problem.whole_state.running, problem.layout());
  require_semidefinite("terminal_weight", problem.whole_state.terminal, problem.layout());
}

}  // namespace pdre
