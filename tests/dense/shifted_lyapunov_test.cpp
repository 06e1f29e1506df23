#include "dense/shifted_lyapunov.hpp"

#include <gtest/gtest.h>

#include "dense/lyapunov.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

// A random matrix has real eigenvalues and pairs, so all sizes of blocks meet.
TEST(ShiftedLyapunov, LeavesNoResidual) {
  for (const int n : {1, 2, 13, 70}) {
    const Matrix t = real_schur(test::random_matrix(n, n, 1)).t;
    const Matrix r =
        beside(outer(test::random_matrix(n, 3, 2)), outer(test::random_matrix(n, 3, 3)));
    const auto image = [&](double shift, View x) { return shift * x - tr(t) * x - x * t; };

    Matrix real = copy(columns(r, 0, n));
    solve_shifted_lyapunov(t, 25.0, real.data());
    EXPECT_LT(test::relative_error(image(25, real), columns(r, 0, n)), 1e-13) << n;

    Matrix x = r;
    solve_shifted_lyapunov(t, {20, 7}, x.data());
    const View re = columns(x, 0, n), im = columns(x, n, n);
    EXPECT_LT(test::relative_error(beside(image(20, re) - 7 * im, image(20, im) + 7 * re), r),
              1e-13)
        << n;
  }
}

}  // namespace
}  // namespace pdre
