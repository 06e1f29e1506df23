#include "core/text.hpp"
#include "driver/solve.hpp"
#include "driver/workspace.hpp"
#include "problem/watched_matrices.hpp"

namespace pdre {

struct SolverData {
  /// With the weights and the horizon that it was given, and the terms of the Workspace.
  Problem problem;
  std::unique_ptr<Workspace> workspace = nullptr;
};

Solver::Solver(Problem problem) : data_(new SolverData{std::move(problem)}) {}
Solver::Solver(Solver&&) noexcept = default;
Solver& Solver::operator=(Solver&&) noexcept = default;
Solver::~Solver() = default;

bool Solver::is_current() const { return data_->problem.data().watched->first_changed().empty(); }

Solution Solver::solve(const Changes& changes, const Options& options) {
  const ProblemData& given = data_->problem.data();
  if (const std::string name = given.watched->first_changed(); !name.empty()) {
    throw InputError(
        text(name, " has changed since the Problem was made: make a new Problem and Solver"));
  }
  const std::shared_ptr<ProblemData> now = changed(given, changes);
  if (renew_terms(*now)) {
    data_->workspace.reset();
    const auto renewed = std::make_shared<ProblemData>(*now);
    renewed->final_time = given.final_time;
    data_->problem = Problem(renewed);
  }
  change_inputs(*now, changes);
  return Solution(solve_to_data(Problem(now), options, &data_->workspace));
}

}  // namespace pdre
