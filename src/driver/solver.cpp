#include "driver/solve.hpp"
#include "driver/workspace.hpp"

namespace pdre {

struct SolverData {
  Problem problem;
  std::unique_ptr<Workspace> workspace = nullptr;
};

Solver::Solver(Problem problem) : data_(new SolverData{std::move(problem)}) {}
Solver::Solver(Solver&&) noexcept = default;
Solver& Solver::operator=(Solver&&) noexcept = default;
Solver::~Solver() = default;

Solution Solver::solve(const Changes& changes, const Options& options) {
  const Problem problem(changed(data_->problem.data(), changes));
  return Solution(solve_to_data(problem, options, &data_->workspace));
}

}  // namespace pdre
