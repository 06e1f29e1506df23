#include "driver/game.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "driver/combinations.hpp"
#include "driver/workspace.hpp"
#include "problem/option_table.hpp"
#include "reduced/game.hpp"
#include "solvers/projection/estimator.hpp"

namespace pdre {
namespace {

class SearchStopped : public SolveError {
 public:
  SearchStopped() : SolveError("the search was stopped on request") {}
};

// A basis that grows may raise the least γ beyond the one that it is grown for. The next try must
// stay below twice that, where the bound on hidden modes would let the mode that did it stay out.
std::shared_ptr<SolutionData> solve_near(SearchSolver& solver, ProblemData& problem, double rtol) {
  constexpr int kMostAttempts = 40;
  for (int attempt = 1;; ++attempt, problem.gamma *= 1.8) {
    try {
      return solver.solve(problem, rtol);
    } catch (const NoProjectedSolution&) {
      if (problem.gamma == 0 || attempt == kMostAttempts) throw;
    }
  }
}

}  // namespace

SearchSolver::SearchSolver(const ProblemData& problem, Options options, double least_rtol,
                           std::unique_ptr<Workspace>& kept)
    : options_(std::move(options)), kept_(kept) {
  check_options(options_);
  check_combination(problem, options_);
  options_.checkpoint.clear();
  options_.times.clear();
  options_.steps = 1;
  options_.wall_time = 0;
  options_.resume = options_.monitor = options_.view = options_.converged_reason = false;
  options_.on_progress = nullptr;
  options_.rtol = least_rtol;
  if (kept && kept->serves(problem, options_)) return;
  const QuietErrors quiet;
  kept.reset();
  kept = std::make_unique<Workspace>(problem, options_);
  kept->remember_products(problem);
}

std::shared_ptr<SolutionData> SearchSolver::solve(const ProblemData& variant, double rtol) {
  options_.rtol = rtol;
  auto solution = solve_once(Problem(std::make_shared<ProblemData>(variant)), options_, &kept_);
  if (solution->reason == Reason::stopped) throw SearchStopped();
  return solution;
}

void require_accuracy(const SolutionData& solution, double rtol, const std::string& subject) {
  if (solution.converged() || (solution.error_estimate <= rtol && solution.rejection.empty()))
    return;
  throw SolveError(
      text(subject, " could not be found to the tolerance ", rtol, ": ",
           !solution.rejection.empty() ? solution.rejection
           : solution.reason == Reason::diverged_max_it
               ? text("the basis is too small with ", solution.krylov_columns,
                      " columns. Raise -dre_max_columns or -dre_max_it")
           : std::isinf(solution.error_estimate)
               ? "the disturbance may act on a mode that rounding hides from the outputs"
               : formatted("the error stays at %.0e. Raise -dre_rtol", solution.error_estimate)));
}

// The first basis is grown without the disturbance. Each later one is grown for the game a little
// above the least γ of the one before, whose X shows the modes that decide it.
double least_gamma(ProblemData problem, const Options& options, std::unique_ptr<Workspace>& kept) {
  constexpr double kAbove = 1.1, kTighter = 100, kLoosest = 1e-2, kTightest = 1e-13;
  constexpr int kMostSolves = 6;
  const double rtol = std::min(options.rtol, kLoosest / kTighter);
  SearchSolver solver(problem, options, std::max(rtol / kTighter, kTightest), kept);
  problem.gamma = 0;
  double least = 0, change = kInfinity, accuracy = kTighter * rtol;
  for (int solves = 0; solves < kMostSolves; ++solves) {
    const auto solution = solve_near(solver, problem, accuracy);
    if (solves > 0) require_accuracy(*solution, options.rtol, "the least gamma");
    const ReducedModel& model = solution->model.value();
    const double before = std::exchange(least, from_root(problem.comm(), [&] {
                                          return least_gamma(model.equation, model.Bw,
                                                             problem.final_time, rtol / 4, least);
                                        }));
    // A game that had to be solved for a larger γ has shown that this basis lacks something.
    const double expected = std::max(before, problem.gamma / kAbove);
    change = least == expected ? 0 : std::abs(least - expected) / least;
    if (solves > 0 && change <= options.rtol) return least;
    problem.gamma = kAbove * least;
    accuracy = std::max(accuracy / kTighter, kTightest);
  }
  throw SolveError(formatted(
      "the least gamma could not be found to the tolerance %g: near %.6g it still changes by %.0e",
      options.rtol, least, change));
}

std::shared_ptr<SolutionData> solve_game(const Problem& problem, const Options& options,
                                         std::unique_ptr<Workspace>* kept) {
  const auto attempt = [&](const Options& with, std::unique_ptr<Workspace>* workspace) {
    try {
      return solve_once(problem, with, workspace);
    } catch (const NoProjectedSolution&) {
      return std::shared_ptr<SolutionData>();
    }
  };
  if (auto solution = attempt(options, kept)) return solution;

  // Either γ is too small, or the basis was.
  std::unique_ptr<Workspace> own;
  std::unique_ptr<Workspace>& workspace = kept != nullptr ? *kept : own;
  const double gamma = problem.data().gamma;
  double least = 0;
  try {
    least = least_gamma(problem.data(), options, workspace);
  } catch (const SearchStopped&) {
    return solve_once(problem, options, &workspace);  // It stops too, and with a checkpoint.
  }
  if (gamma < least) {
    throw SolveError(formatted(
        "gamma = %.9g is too small: the disturbance can make the cost unbounded. The least gamma "
        "is %.7g",
        gamma, least));
  }
  Options on_kept_basis = options;
  on_kept_basis.resume = false;
  if (auto solution = attempt(on_kept_basis, &workspace)) return solution;
  throw SolveError(formatted(
      "no projected game had a solution for gamma = %.9g. The least gamma is %.7g: take one "
      "further above it",
      gamma, least));
}

}  // namespace pdre
