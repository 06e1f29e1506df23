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

TEST(Modes, GivesTheTransferFunction) {
  const Matrix a = test::random_matrix(7, 7, 2), b = test::random_matrix(7, 2, 3);
  const Matrix c = test::random_matrix(3, 7, 4), unit = identity(7);
  const auto real_form = [](const Matrix& real, const Matrix& imaginary) {
    return above(beside(real, -1 * imaginary), beside(imaginary, real));
  };
  const Matrix wanted =
      real_form(c, 0 * c) * solve_linear(real_form(0.3 * unit - a, 2 * unit), real_form(b, 0 * b));
  EXPECT_LT(norm(Modes(a).transfer({{0.3, 2}}, b, c)[0] - wanted), 1e-13);
}

TEST(Modes, FactorsBothGramians) {
  const Matrix step = 0.15 * test::random_matrix(7, 7, 2), a = step - identity(7);
  const Matrix b = test::random_matrix(7, 2, 3);
  const Matrix p = outer(Modes(a).gramian_factor(b));
  EXPECT_LT(norm(a * p + p * tr(a) + outer(b)), 1e-13);
  const Matrix x = outer(Modes(transposed(real_schur(a))).gramian_factor(b));
  EXPECT_LT(norm(tr(a) * x + x * a + outer(b)), 1e-13);
  const Matrix sum = outer(Modes(step).gramian_factor(b, {.discrete = true}));
  EXPECT_LT(norm(step * sum * tr(step) + outer(b) - sum), 1e-13);
}

TEST(Modes, KeepsTheDigitsOfAGramianWhoseRatesLieFarApart) {
  const std::vector<double> rates{-1, -3, -1e9, -1e20};
  const Matrix p = outer(Modes(diagonal(rates)).gramian_factor(Matrix{{1}, {1}, {1}, {1}}));
  for (int i = 0; i < 4; ++i) EXPECT_NEAR(-2 * rates[i] * p(i, i), 1, 1e-14);
}

}  // namespace
}  // namespace pdre
