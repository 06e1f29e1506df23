#include <gtest/gtest.h>

#include <cmath>

#include "pdre/result.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

// The equation of tests/cli/test_kept_files.py, which wrote the file.
DenseSystem kept_system() {
  constexpr int n = 40;
  DenseSystem system{.A = -40 * identity(n),
                     .B = Matrix(n, 1),
                     .C = Matrix(1, n),
                     .E = identity(n),
                     .Z0 = Matrix(n, 1),
                     .R = {{4}}};
  for (int i = 0; i < n; ++i) {
    system.B(i, 0) = std::sin(i + 1);
    system.C(0, i) = std::cos(i / 5.0);
    system.Z0(i, 0) = 1.0 / (i + 1);
    if (i == 0) continue;
    system.A(i, i - 1) = 25;
    system.A(i - 1, i) = 15;
    system.E(i - 1, i) = 0.1;
  }
  return system;
}

TEST(KeptResult, OfVersionOneGivesXAtAndBetweenItsTimes) {
  const Solution solution = read_result(PETSC_COMM_WORLD, PDRE_TESTS_DIR "/io/version1/result.h5");
  EXPECT_EQ(solution.reason(), Reason::converged_rtol);
  EXPECT_EQ(solution.times(), (std::vector{0.0, 0.25, 0.5, 0.75, 1.0}));
  const Matrix v = gather(solution.V());
  const std::vector<double> times{0.25, 0.3};
  const std::vector<Matrix> wanted = reference_solution(kept_system(), times);
  for (std::size_t i = 0; i < times.size(); ++i) {
    EXPECT_LT(relative_error(v * solution.Y(times[i]) * tr(v), wanted[i]), 1e-4);
  }
}

}  // namespace
}  // namespace pdre::test
