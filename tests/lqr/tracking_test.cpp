#include <gtest/gtest.h>

#include "dense/factor.hpp"
#include "systems.hpp"

namespace pdre::test {
namespace {

// The cost-to-go [x; 1]ᵀ P [x; 1] by Runge–Kutta steps on the full equation, in which the reference
// is a column of C that changes with time.
class TrackingReference {
 public:
  explicit TrackingReference(const DenseSystem& s)
      : s_(s),
        n_(s.A.rows()),
        A_(resized(solve_linear(s.E, s.A), n_ + 1, n_ + 1)),
        B_(resized(solve_linear(s.E, s.B), n_ + 1, s.B.cols())),
        cross_(s.Q * s.D + s.N),
        weight_(s.R + tr(s.D) * cross_ + tr(s.N) * s.D),
        P(resized(outer(tr(s.E) * s.Z0), n_ + 1, n_ + 1)) {}

  // Back over `length`, along which the reference goes straight from `late` to `early`.
  void go_back(double length, const Matrix& late, const Matrix& early) {
    constexpr int kSteps = 200;
    const double h = length / kSteps;
    const auto r = [&](double step) { return late + step / kSteps * (early - late); };
    for (int i = 0; i < kSteps; ++i) {
      const Matrix k1 = slope(P, r(i)), k2 = slope(P + h / 2 * k1, r(i + 0.5)),
                   k3 = slope(P + h / 2 * k2, r(i + 0.5)), k4 = slope(P + h * k3, r(i + 1));
      P = P + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4);
    }
  }

  Matrix gain(const Matrix& p, const Matrix& r) const {
    return solve_linear(weight_, tr(B_) * p + tr(cross_) * beside(s_.C, -1 * r));
  }

 private:
  Matrix slope(const Matrix& p, const Matrix& r) const {
    const Matrix C = beside(s_.C, -1 * r), K = gain(p, r);
    return tr(A_) * p + p * A_ + tr(C) * s_.Q * C - tr(K) * weight_ * K;
  }

  const DenseSystem& s_;
  int n_;
  Matrix A_, B_, cross_, weight_;

 public:
  Matrix P;
};

TEST(Tracking, ScalarConstantReference) {
  const Problem problem(DistributedSystem(scalar_system()).equation);
  const Regulator regulator(solve(problem), {.values = {{1}}});
  const Handle<Vec> x0 = make_vector({{0}});
  EXPECT_NEAR(regulator.input(0, x0)[0], 0.551924531, 1e-9);
  EXPECT_NEAR(regulator.cost(x0), 0.859015233, 1e-9);
  const ClosedLoop loop = simulate(problem, regulator, x0);
  EXPECT_NEAR(loop.controlled.u(0, 0), 0.551924531, 1e-9);
  EXPECT_NEAR(loop.controlled.cost, 0.859015233, 1e-7);
  EXPECT_NEAR(loop.uncontrolled.cost, 1, 1e-12);
}

TEST(Tracking, RampsAndAJumpWithAllWeights) {
  DenseSystem system = coupled_system();
  scale(system.Z0, 0.2);
  const Matrix values = 3 * random_matrix(4, 3, 7);
  const auto r = [&](int i) { return copy(tr(rows(values, i, 1))); };
  const Problem problem(DistributedSystem(system).equation);
  const Regulator regulator(solve(problem, {.rtol = 1e-8}), {{0.1, 0.4, 0.4, 1.6}, values});
  const Matrix x = random_matrix(system.A.rows(), 1, 8), x1 = above(x, Matrix{{1}});
  const Handle<Vec> state = make_vector(x);

  TrackingReference wanted(system);
  const Matrix r_end = 0.5 * (r(2) + r(3)), r_inner = 0.75 * r(2) + 0.25 * r(3);
  wanted.go_back(0.3, r_end, r_inner);
  const std::vector<double> u = regulator.input(0.7, state);
  EXPECT_LT(relative_error(View(u.data(), 2, 1, 2), -1 * (wanted.gain(wanted.P, r_inner) * x1)),
            1e-6);
  wanted.go_back(0.3, r_inner, r(2));
  wanted.go_back(0.3, r(1), r(0));
  wanted.go_back(0.1, r(0), r(0));
  const double cost = (tr(x1) * wanted.P * x1)(0, 0);
  EXPECT_NEAR(regulator.cost(state) / cost, 1, 1e-6);

  const ClosedLoop loop = simulate(problem, regulator, state);
  EXPECT_NEAR(loop.controlled.cost / cost, 1, 1e-5);
  ASSERT_TRUE(loop.projected);
  EXPECT_NEAR(loop.projected.value().optimal.cost / cost, 1, 1e-5);
  EXPECT_LT(relative_error(tr(rows(loop.reference, loop.reference.rows() - 1, 1)), r_end), 1e-14);
}

TEST(Tracking, RefusesBadReferences) {
  const Solution solution = solve_dense_system(scalar_system());
  for (const Reference& reference : std::vector<Reference>{{{}, {{1, 2}}},
                                                           {{}, {{1}, {2}}},
                                                           {{0.5, 0.2}, {{1}, {2}}},
                                                           {{0, 1}, {{1}, {kNotMeasured}}},
                                                           {{0, 1}, {}}}) {
    EXPECT_THROW(Regulator(solution, reference), InputError);
  }
}

}  // namespace
}  // namespace pdre::test
