#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "operators/make_operator.hpp"
#include "solvers/solver.hpp"
#include "support/reference.hpp"

namespace pdre::test {

/// X at the stored times on all ranks, beside the rest of the result.
struct Stepped {
  SolutionData data;
  std::vector<Matrix> X;
};

inline Stepped run_stepper(const Equation& equation, const Options& options, Observer& observer,
                           std::optional<SavedState> saved = {}) {
  const Problem problem(equation);
  const auto pencil = make_operator(problem.data().source, {});
  Task task{problem.data(), options, *pencil, observer, std::move(saved)};
  const auto solver = options.type == Type::splitting    ? solve_by_splitting
                      : options.type == Type::rosenbrock ? solve_by_rosenbrock
                                                         : solve_by_bdf;
  Stepped result{solver(std::move(task)), {}};
  const Matrix V = gather(result.data.V);
  for (int i = 0; i < std::ssize(result.data.times); ++i) {
    result.X.push_back(V * from_root(problem.comm(), [&] { return result.data.Y[i]; }) * tr(V));
  }
  return result;
}

inline Stepped run_stepper(const DenseSystem& system, const Options& options) {
  Observer observer;
  return run_stepper(DistributedSystem(system).equation, options, observer);
}

/// The largest relative error of X and X B.
inline double largest_error(const std::vector<Matrix>& found, const std::vector<Matrix>& wanted,
                            const Matrix& B) {
  EXPECT_EQ(found.size(), wanted.size());
  double largest = 0;
  for (std::size_t i = 0; i < std::min(found.size(), wanted.size()); ++i) {
    largest = std::max({largest, relative_error(found[i], wanted[i]),
                        relative_error(found[i] * B, wanted[i] * B)});
  }
  return largest;
}

inline std::string type_name(const testing::TestParamInfo<Type>& info) {
  return info.param == Type::splitting    ? "splitting"
         : info.param == Type::rosenbrock ? "rosenbrock"
         : info.param == Type::bdf_adi    ? "bdf_adi"
                                          : "bdf_newton";
}

}  // namespace pdre::test
