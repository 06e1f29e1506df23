#include "driver/solve.hpp"
#include "problem/problem_data.hpp"

namespace pdre {

struct SolverData {
  Problem problem;
};

Solver::Solver(Problem problem) : data_(new SolverData{std::move(problem)}) {}
Solver::Solver(Solver&&) noexcept = default;
Solver& Solver::operator=(Solver&&) noexcept = default;
Solver::~Solver() = default;

Solution Solver::solve(const Changes& changes, const Options& options) {
  return pdre::solve(Problem(changed(data_->problem.data(), changes)), options);
}

}  // namespace pdre
