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
  std::vector<Modes::Complex> points;
  for (const double frequency : modes.telling_frequencies(100)) points.emplace_back(0, frequency);
  const Matrix gains =
      modes.residuals(points, {Matrix{{1, 0}}}, Matrix{{0}, {1}}, Modes::Fit::galerkin);
  EXPECT_NEAR(norm1(tr(gains)) * 2 * zeta * omega * omega, 1, 1e-6);
}

TEST(Modes, GivesTheLeastSquaresResidual) {
  const Matrix a = test::random_matrix(7, 7, 2), f = test::random_matrix(2, 7, 3);
  const Matrix b = test::random_matrix(7, 1, 4), unit = identity(7), zero(2, 7);
  // [z − a; −f] x ≈ [b; 0] for z = 0.3 + 2i, in real arithmetic.
  const Matrix real = above(0.3 * unit - a, -1 * f), imaginary = above(2 * unit, zero);
  const Matrix q =
      orthonormal_range(above(beside(real, -1 * imaginary), beside(imaginary, real)), 0);
  const Matrix right = resized(b, 18, 1);
  EXPECT_NEAR(Modes(a).residuals({{0.3, 2}}, {f}, b, Modes::Fit::minimal)(0, 0),
              norm(right - q * (tr(q) * right)), 1e-13);
}

}  // namespace
}  // namespace pdre
