#include "lqg/designer.hpp"

#include <algorithm>
#include <array>

#include "core/text.hpp"
#include "driver/solve.hpp"

namespace pdre {
namespace {

// The most by which a characteristic value that is kept may be off, by Balancing's bound. On
// convdiff2d, flow, membrane and the rail it is then off by 2e-4 at most.
constexpr double kLargestUncertainty = 0.1;
// The tolerances to which the solves are repeated to get there. Rounding seldom allows less.
constexpr std::array kFinerRtols{1e-6, 1e-9, 1e-11};

std::string name_of(Form form) { return form == Form::filter ? "the filter" : "the regulator"; }

Solution unless_stopped(Solution solution, const Problem& problem) {
  if (solution.reason() != Reason::stopped) return solution;
  throw SolveError(text("the solve for ", name_of(problem.form()), " was stopped on request"));
}

Solution converged_solution(const Problem& problem, const Options& options) {
  const std::string name = name_of(problem.form());
  Solution solution = unless_stopped(
      [&] {
        try {
          return solve(problem, options);
        } catch (const SolveError& error) {
          const std::string cause = error.what();  // A finite horizon is no way out here.
          throw SolveError(text("for ", name, ", ", cause.substr(0, cause.find(". A finite "))));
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
    std::optional<Solution> second;
    try {
      second = solve(problem, options);
    } catch (const SolveError&) {
      break;  // The linear solvers may have no more digits to give.
    }
    if (unless_stopped(*second, problem).converged()) return *second;
    options.rtol = 10 * std::max(options.rtol, second->error_estimate());
  }
  return first;
}

}  // namespace

Designer::Designer(Problem control, Problem dual, Options options)
    : control_(std::move(control)),
      dual_(std::move(dual)),
      options_(std::move(options)),
      regulator_(converged_solution(control_, options_)),
      filter_(converged_solution(dual_, options_)),
      columns_(std::max(regulator_.data().krylov_columns, filter_.data().krylov_columns)),
      plant_(control_.data(), options_) {
  balancings_.emplace_back(plant_, regulator_, filter_);
}

const Balancing& Designer::balancing(std::size_t level) {
  if (level == balancings_.size()) {
    plant_.pencil->release();
    regulator_ = refined(control_, regulator_, options_, kFinerRtols.at(level - 1));
    filter_ = refined(dual_, filter_, options_, kFinerRtols.at(level - 1));
    balancings_.emplace_back(plant_, regulator_, filter_);
  }
  return balancings_[level];
}

Controller Designer::controller(const LqgDesign& design) {
  for (std::size_t level = 0;; ++level) {
    const Balancing& balanced = balancing(level);
    const int order =
        design.order ? *design.order : balanced.order_for(design.tolerance.value_or(0));
    const bool resolved =
        order < balanced.size() && balanced.uncertainty(order) <= kLargestUncertainty;
    if (!resolved && level < kFinerRtols.size()) continue;

    Controller controller = balanced.truncated(std::min(order, balanced.size()));
    if (design.order && order > balanced.size()) {
      controller.notes.push_back(text("the order is ", balanced.size(), " and not ", order,
                                      ", since the solves resolve no more characteristic values"));
    }
    for (const Solution* solution : {&regulator_, &filter_}) {
      for (const std::string& note : solution->notes())
        controller.notes.push_back(text("for ", name_of(solution->data().form), ", ", note));
    }
    return controller;
  }
}

}  // namespace pdre
