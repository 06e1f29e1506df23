#include "reduced/flow.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "dense/factor.hpp"
#include "dense/lyapunov.hpp"
#include "dense/riccati.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

std::vector<Matrix> flow_solution(const ReducedEquation& equation, const std::vector<double>& times,
                                  Truncation truncation = Truncation::fast) {
  return values_of(ExactDynamics(), equation, times, {.truncation = truncation});
}

// y' = 2ay − b²y² + c², from its two equilibria.
double scalar_solution(double a, double b, double c, double y0, double t) {
  if (c == 0) return 1 / (std::exp(-2 * a * t) / y0 - b * b * std::expm1(-2 * a * t) / (2 * a));
  const double root = std::hypot(a, b * c), decay = std::exp(-2 * root * t);
  const double upper = a > 0 ? (a + root) / (b * b) : c * c / (root - a);
  return upper + decay / (1 / (y0 - upper) - b * b * std::expm1(-2 * root * t) / (2 * root));
}

// By scaling and squaring a long Taylor series.
Matrix exponential(const Matrix& a) {
  constexpr int kSquarings = 8;
  Matrix sum = identity(a.rows()), term = sum;
  for (int i = 1; i < 25; ++i) {
    term = std::ldexp(1.0 / i, -kSquarings) * (term * a);
    sum = sum + term;
  }
  for (int i = 0; i < kSquarings; ++i) sum = sum * sum;
  return sum;
}

Matrix inverse(const Matrix& a) { return solve_linear(a, identity(a.rows())); }

TEST(Flow, MatchesRungeKuttaOnRandomProblems) {
  for (unsigned seed = 1; seed <= 6; ++seed) {
    const int n = 3 * static_cast<int>(seed), inputs = seed == 1 ? 5 : 2;
    const ReducedEquation equation{random_matrix(n, n, seed), random_matrix(n, inputs, seed + 10),
                                   random_matrix(seed, n, seed + 20),
                                   random_matrix(n, seed % 3, seed + 30)};
    // The first list is a uniform grid with gaps, the second has no common step.
    for (const auto& times : {std::vector{0.1, 0.2, 0.7}, std::vector{0.01, 0.1 * M_PI, 0.77}}) {
      const auto wanted = reference_solution(
          {.A = equation.A, .B = equation.B, .C = equation.C, .Z0 = equation.Z0}, times);
      for (const Truncation truncation : {Truncation::fast, Truncation::careful}) {
        const auto found = flow_solution(equation, times, truncation);
        for (int i = 0; i < 3; ++i) EXPECT_LT(relative_error(found[i], wanted[i]), 1e-10) << seed;
      }
    }
  }
}

TEST(Flow, SkipsTimesWithTheMapThatAnEarlierIntegrationHasLeft) {
  const ReducedEquation equation{random_matrix(6, 6, 1), random_matrix(6, 2, 2),
                                 random_matrix(2, 6, 3), random_matrix(6, 1, 4)};
  const auto earlier =
      ExactDynamics().integrate(equation, {0.01, 0.16, 1.28}, {.later_step = 0.04});
  for (int i = 0; i < 3; ++i) earlier->next();
  ASSERT_FALSE(earlier->known().empty());
  std::vector<double> times(20);
  for (int i = 0; i < 20; ++i) times[i] = 0.04 * i;
  const auto wanted = reference_solution(
      {.A = equation.A, .B = equation.B, .C = equation.C, .Z0 = equation.Z0}, times);
  const auto later = ExactDynamics().integrate(equation, times, {.known = earlier->known()});
  ASSERT_TRUE(later->can_skip());
  for (const int i : {4, 9, 14, 19}) {
    later->skip(4);
    EXPECT_LT(relative_error(later->next().whole(), wanted[i]), 1e-10) << i;
  }
}

// Theorem 1 of the paper, which must end in exp(tÃ) and not in its transpose.
TEST(Flow, MatchesTheCorrectedClosedForm) {
  const int n = 5;
  const ReducedEquation equation{random_matrix(n, n, 1), random_matrix(n, 2, 2),
                                 random_matrix(2, n, 3), random_matrix(n, n, 4)};
  const Matrix limit = solve_riccati(equation.A, equation.B, outer(tr(equation.C)));
  const Matrix closed = equation.A - outer(equation.B) * limit;
  const Matrix z = solve_lyapunov(copy(tr(closed)), -1 * outer(equation.B));
  const double t = 0.4;
  const Matrix e = exponential(t * closed);
  const Matrix middle = inverse(e * z * tr(e) + inverse(outer(equation.Z0) - limit) - z);
  const Matrix found = flow_solution(equation, {t})[0];
  EXPECT_LT(relative_error(found, limit + tr(e) * middle * e), 1e-11);
  EXPECT_GT(relative_error(found, limit + tr(e) * middle * tr(e)), 1e-3);
}

TEST(Flow, IsExactForAnyScalingAndHorizon) {
  struct Case {
    double a, b, c, y0, t;
  };
  for (const auto [a, b, c, y0, t] :
       {Case{-1, 1e8, 1e-8, 0, 1}, Case{-1, 1, 1, 1e20, 0.01}, Case{-1e9, 1, 1, 0, 1e9},
        Case{2, 1, 1, 1, 1e-12}, Case{-1, 1, 0, 1, 100}, Case{5, 1e-3, 0, 1e-8, 3},
        Case{1e4, 1, 0, 1, 1e6}}) {
    const Matrix y = flow_solution({{{a}}, {{b}}, {{c}}, {{std::sqrt(y0)}}}, {t})[0];
    EXPECT_NEAR(y(0, 0) / scalar_solution(a, b, c, y0, t), 1, 1e-10) << a << " " << t;
  }
}

// Scalar equations in rotated coordinates, whose rates lie six decades apart. The strides double,
// and the last lists have times between them and a gap that is too long for them.
TEST(Flow, KeepsItsDigitsOverManyIncrements) {
  constexpr int kSize = 24;
  const Matrix q = orthonormal_columns(random_matrix(kSize, kSize, 1));
  std::vector<double> rates(kSize), uniform, octaves;
  for (int i = 0; i < kSize; ++i) rates[i] = i == 0 ? 2 : -std::pow(10, i / 4.0 - 2);
  for (int step = 1; step <= 2000; ++step) uniform.push_back(step / 256.0);
  for (double time = 0x1p-14; time < 8; time += std::ldexp(1, std::ilogb(time) - 2))
    octaves.push_back(time);
  for (const double initial : {0.0, 1.0, 1e12}) {
    const Matrix z0 = initial > 0 ? std::sqrt(initial) * View(q) : Matrix(kSize, 0);
    const ReducedEquation equation{q * diagonal(rates) * tr(q), q, copy(tr(q)), z0};
    for (const auto& times : {uniform, octaves, std::vector{0.25, 0.5, 0.75, 1.0, 3.25, 3.5, 7.0},
                              std::vector{0.25, 0.5, 8.0, 16.0, 16.25}}) {
      const std::vector<Matrix> found = flow_solution(equation, times);
      double worst = 0;
      for (std::size_t j = 0; j < times.size(); ++j) {
        std::vector<double> wanted(kSize);
        for (int i = 0; i < kSize; ++i)
          wanted[i] = scalar_solution(rates[i], 1, 1, initial, times[j]);
        worst = std::max(worst, relative_error(found[j], q * diagonal(wanted) * tr(q)));
      }
      EXPECT_LT(worst, 1e-9) << "X0 = " << initial << ", " << times.size() << " times";
    }
  }
}

// Doubling would overflow with the first mode, and stepping would take for ever with the second.
TEST(Flow, CrossesALongHorizonWithAnUnobservedUnstableMode) {
  const ReducedEquation equation{diagonal({50, -1e-4}), diagonal({1, 1e-4}), {{0, 1}}, {{1}, {0}}};
  const Matrix y = flow_solution(equation, {5e3})[0];
  EXPECT_NEAR(y(0, 0), 100, 1e-6);
  EXPECT_NEAR(y(1, 1) / scalar_solution(-1e-4, 1e-4, 1, 0, 5e3), 1, 1e-8);
}

TEST(Flow, KeepsARateFarBelowTheFastest) {
  const ReducedEquation equation{diagonal({-1e12, -1e-7}), diagonal({1, 1e-7}), identity(2),
                                 Matrix(2, 0)};
  const Matrix y = flow_solution(equation, {1e7}, Truncation::careful)[0];
  EXPECT_NEAR(y(0, 0) / scalar_solution(-1e12, 1, 1, 0, 1e7), 1, 1e-12);
  EXPECT_NEAR(y(1, 1) / scalar_solution(-1e-7, 1e-7, 1, 0, 1e7), 1, 1e-12);
}

TEST(Flow, KeepsATinyStateThatGrowsLater) {
  const ReducedEquation equation{diagonal({-1, 5}), Matrix(2, 0), Matrix(0, 2),
                                 diagonal({1, 1e-30})};
  const Matrix y = flow_solution(equation, {1, 20}, Truncation::careful)[1];
  EXPECT_NEAR(y(1, 1) / (1e-60 * std::exp(200)), 1, 1e-11);
}

// With −1 on its diagonal, the increments would divide by zero.
TEST(Flow, TakesThePositiveRootOfALargeSum) {
  const Matrix root = root_of_identity_plus(Matrix{{100, 0}, {0, 1e-9}});
  EXPECT_LT(norm(root - Matrix{{std::sqrt(10001), 0}, {0, 1}}), 1e-12);
}

TEST(Flow, ReportsOverflow) {
  EXPECT_THROW(flow_solution({{{1}}, {{0}}, {{1}}, Matrix(1, 0)}, {1e4}), Breakdown);
}

}  // namespace
}  // namespace pdre::test
