#include <gtest/gtest.h>

#include "core/machine.hpp"
#include "operators/make_operator.hpp"
#include "solvers/solver.hpp"
#include "solvers/stepping/closed_loop.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

// Another operator, until it has solved so many times.
class RunsOutOfMemory : public stepping::ClosedLoop {
 public:
  RunsOutOfMemory(Operator& open, int rounds)
      : ClosedLoop(open, {open.layout(), 0}, {open.layout(), 0}), rounds_(rounds) {}

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    if (rounds_-- <= 0) throw OutOfMemory("a new pole does not fit");
    return ClosedLoop::solve_each(systems);
  }

 private:
  int rounds_;
};

SolutionData solve_with_memory_for(int rounds) {
  const DistributedSystem system(convection_diffusion(60, 5, 1));
  const Problem problem(system.equation);
  const auto open = make_operator(problem.data().source, {});
  RunsOutOfMemory pencil(*open, rounds);
  Observer observer;
  return solve_by_projection({problem.data(), {.steps = 2, .poles = {100}}, pencil, observer, {}});
}

TEST(OutOfMemory, RefusesTheFirstStepButKeepsTheBasisOfLaterOnes) {
  EXPECT_THROW(solve_with_memory_for(0), OutOfMemory);
  const SolutionData solution = solve_with_memory_for(2);
  EXPECT_EQ(solution.reason, Reason::diverged_max_it);
  EXPECT_EQ(solution.krylov_columns, 12);
  EXPECT_NE(solution.notes.at(0).find("a new pole does not fit"), std::string::npos);
}

}  // namespace
}  // namespace pdre::test
