#include <gtest/gtest.h>

#include "core/machine.hpp"
#include "operators/make_operator.hpp"
#include "solvers/solver.hpp"
#include "solvers/stepping/closed_loop.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

// Another operator, which fails once, after it has solved so many times.
class RunsOutOfMemory : public stepping::ClosedLoop {
 public:
  RunsOutOfMemory(Operator& open, int rounds)
      : ClosedLoop(open, {open.layout(), 0}, {open.layout(), 0}), rounds_(rounds) {}

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    if (rounds_-- == 0) throw OutOfMemory("a new pole does not fit");
    return ClosedLoop::solve_each(systems);
  }

 private:
  int rounds_;
};

SolutionData solve_with_memory_for(int rounds, double rtol = 1e-6, double final_time = 1) {
  DenseSystem model = convection_diffusion(60, 5, 1);
  model.final_time = final_time;
  const DistributedSystem system(model);
  const Problem problem(system.equation);
  const auto open = make_operator(problem.data().source, {});
  RunsOutOfMemory pencil(*open, rounds);
  Observer observer;
  return solve_by_projection(
      {problem.data(), {.steps = 2, .rtol = rtol, .poles = {100}}, pencil, observer, {}});
}

TEST(OutOfMemory, RefusesTheFirstStepButKeepsTheBasisOfLaterOnes) {
  EXPECT_THROW(solve_with_memory_for(0), OutOfMemory);
  const SolutionData solution = solve_with_memory_for(2);
  EXPECT_EQ(solution.reason, Reason::diverged_max_it);
  EXPECT_EQ(solution.krylov_columns, 8);
  EXPECT_NE(solution.notes.at(0).find("a new pole does not fit"), std::string::npos);
}

TEST(OutOfMemory, IsNotMentionedIfTheBasisWasLargeEnough) {
  const SolutionData solution = solve_with_memory_for(7, 0.5, 1e-5);
  EXPECT_EQ(solution.reason, Reason::converged_rtol);
  EXPECT_EQ(solution.iterations, 7);
  for (const std::string& note : solution.notes)
    EXPECT_EQ(note.find("does not fit"), std::string::npos);
}

}  // namespace
}  // namespace pdre::test
