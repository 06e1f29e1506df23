#include <gtest/gtest.h>

#include "problem/option_table.hpp"
#include "problem/problem_data.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

// The names of the options that get a note.
std::string idle(const Options& options, double final_time = 1) {
  ProblemData problem;
  problem.final_time = final_time;
  std::string names;
  for (const std::string& note : idle_option_notes(options, problem))
    names += note.substr(0, note.find(' '));
  return names;
}

TEST(IdleOptions, DefaultsAreNeverNamed) {
  for (int type = 0; type <= static_cast<int>(Type::rosenbrock); ++type) {
    EXPECT_EQ(idle({.type = static_cast<Type>(type)}), "");
  }
}

TEST(IdleOptions, EachSolverNamesThoseThatItDoesNotUse) {
  const auto with_all_set = [](Type type) {
    return idle({.type = type,
                 .basis = Basis::rational,
                 .bdf_order = 3,
                 .dt = 0.1,
                 .all_times = false,
                 .max_it = 5,
                 .max_columns = 50,
                 .poles = {1},
                 .max_factorizations = 2,
                 .rosenbrock_order = 1});
  };
  EXPECT_EQ(with_all_set(Type::projection), "-dre_bdf_order-dre_rosenbrock_order-dre_dt");
  EXPECT_EQ(with_all_set(Type::bdf_newton), "-dre_all_times-dre_rosenbrock_order");
  EXPECT_EQ(with_all_set(Type::splitting), "-dre_all_times-dre_bdf_order-dre_rosenbrock_order");
  EXPECT_EQ(with_all_set(Type::bdf_adi),
            "-dre_all_times-dre_max_columns-dre_basis-dre_poles-dre_rosenbrock_order");
  EXPECT_EQ(with_all_set(Type::rosenbrock),
            "-dre_all_times-dre_max_columns-dre_basis-dre_poles-dre_bdf_order");
  EXPECT_EQ(with_all_set(Type::dense),
            "-dre_all_times-dre_max_it-dre_basis-dre_poles-dre_max_factorizations-dre_bdf_order-"
            "dre_rosenbrock_order");
}

TEST(IdleOptions, DependOnOtherOptionsAndTheHorizon) {
  EXPECT_EQ(idle({.integrator = Integrator::bdf, .bdf_order = 1, .dt = 0.1}), "");
  EXPECT_EQ(idle({.atol = 1, .checkpoint_interval = 5}), "-dre_atol-dre_checkpoint_interval");
  EXPECT_EQ(idle({.stop = Stop::residual, .atol = 1}), "");
  EXPECT_EQ(idle({.basis = Basis::polynomial, .max_factorizations = 2, .solver_ranks = 1}),
            "-dre_max_factorizations-dre_solver_ranks");
  EXPECT_EQ(idle({.steps = 5}, kInfinity), "-dre_steps");
}

TEST(IdleOptions, OneThatIsGivenAtItsDefaultIsNamedWithItsPrefix) {
  const ScopedOptions given("-my_dre_bdf_order 2");
  EXPECT_EQ(idle(options_from_database("my_")), "-my_dre_bdf_order");
}

}  // namespace
}  // namespace pdre::test
