#include "dense/modes.hpp"

#include <gtest/gtest.h>

#include "dense/factor.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

TEST(Modes, FindsAModeThatIsNotSeen) {
  const Matrix q = orthonormal_range(test::random_matrix(3, 3, 1), 0);
  const Matrix a = q * Matrix{{0, 2, 1}, {-2, 0, 1}, {0, 0, -1}} * tr(q);
  const Matrix c = Matrix{{0, 0, 1}} * tr(q);
  const Modes modes(a);
  EXPECT_LT(modes.distance_to_hidden_mode({0, 2}, c), 1e-14);
  const double wanted = svd(above(a + identity(3), c)).values.back();
  EXPECT_NEAR(modes.distance_to_hidden_mode(-1, c), wanted, 0.05 * wanted);
}

TEST(Modes, FindsTheHeightOfANarrowResonance) {
  // 1/(s² + 2ζωs + ω²) peaks at about 1/(2ζω²).
  const double zeta = 1e-4, omega = 7;
  const Modes modes(Matrix{{0, 1}, {-omega * omega, -2 * zeta * omega}});
  EXPECT_NEAR(modes.peak_gain(Matrix{{0}, {1}}, Matrix{{1, 0}}) * 2 * zeta * omega * omega, 1,
              1e-6);
}

}  // namespace
}  // namespace pdre
