#pragma once

// What it takes several solves on one basis to find out. All functions are collective.

#include "driver/solve.hpp"
#include "problem/problem_data.hpp"

namespace pdre {

/// Solves variants of one model for a search that needs their small models at the final time.
class SearchSolver {
 public:
  /// Its linear solvers serve any tolerance down to `least_rtol`. `kept` must outlive it.
  SearchSolver(const ProblemData& problem, Options options, double least_rtol,
               std::unique_ptr<Workspace>& kept);

  /// Throws SolveError if it is stopped, and as `solve_once` does.
  std::shared_ptr<SolutionData> solve(const ProblemData& variant, double rtol);

 private:
  Options options_;
  std::unique_ptr<Workspace>& kept_;
};

/// Throws SolveError, which begins with `subject`, unless the solution is good to `rtol`.
void require_accuracy(const SolutionData& solution, double rtol, const std::string& subject);

/// The least γ of the problem's game, to the tolerance. Throws Error.
double least_gamma(ProblemData problem, const Options& options, std::unique_ptr<Workspace>& kept);

/// `solve_to_data` for a game. Throws SolveError with the least γ if the problem's is less.
std::shared_ptr<SolutionData> solve_game(const Problem& problem, const Options& options,
                                         std::unique_ptr<Workspace>* kept);

}  // namespace pdre
