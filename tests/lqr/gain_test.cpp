#include <gtest/gtest.h>

#include <cmath>

#include "dense/factor.hpp"
#include "systems.hpp"

namespace pdre::test {
namespace {

Matrix textbook_gain(const DenseSystem& s, const Matrix& X) {
  const Matrix cross = s.Q * s.D + s.N;
  return solve_linear(s.R + tr(s.D) * cross + tr(s.N) * s.D, tr(s.B) * X * s.E + tr(cross) * s.C);
}

double scalar_x(const Solution& solution, double t) {
  const Matrix V = gather(solution.V());
  return (V * solution.Y(t) * tr(V))(0, 0);
}

TEST(Gain, ScalarWithAnInputWeight) {
  DenseSystem system = scalar_system();
  system.R = {{4}};
  const Solution solution = solve_dense_system(system);
  EXPECT_NEAR(scalar_x(solution, 1), 0.419178374, 1e-9);
  EXPECT_NEAR(gather(gain_transposed(solution, 0))(0, 0), 0.104794594, 1e-9);
  EXPECT_EQ(gather(gain_transposed(solution, 1))(0, 0), 0);
}

TEST(Gain, ScalarWithACrossWeight) {
  DenseSystem system = scalar_system();
  system.N = {{0.5}};
  const Solution solution = solve_dense_system(system);
  EXPECT_NEAR(scalar_x(solution, 1), 0.224283323, 1e-9);
  EXPECT_NEAR(gather(gain_transposed(solution, 0))(0, 0), 0.724283323, 1e-9);
}

TEST(Gain, IsRightBetweenStoredTimesAndInsideTheLayer) {
  const DenseSystem system = coupled_system();
  const Solution solution = solve_dense_system(system, {.steps = 4, .rtol = 1e-8});
  const Regulator regulator(solution);
  const std::vector<double> times{0, 1e-5, 0.003, 0.25, 0.61, 1};
  const std::vector<Matrix> wanted = reference_solution(system, times);
  const Matrix x = random_matrix(system.A.rows(), 1, 9);
  const Handle<Vec> state = make_vector(x), image = make_vector(x);
  for (std::size_t i = 0; i < times.size(); ++i) {
    SCOPED_TRACE(times[i]);
    const Matrix K = textbook_gain(system, wanted[i]);
    EXPECT_LT(relative_error(tr(gather(gain_transposed(solution, 1 - times[i]))), K), 1e-7);
    const std::vector<double> u = regulator.input(1 - times[i], state);
    EXPECT_LT(relative_error(View(u.data(), 2, 1, 2), -1 * (K * x)), 1e-7);
    solution.apply(times[i], state, image);
    EXPECT_LT(relative_error(gather(to_block(image, test_layout(x.rows()))), wanted[i] * x), 1e-7);
  }
  const Matrix ex = system.E * x;
  EXPECT_NEAR(regulator.cost(state) / (tr(ex) * wanted.back() * ex)(0, 0), 1, 1e-7);
}

TEST(Gain, TableDoesNotAliasAnOscillationWithAPeriodThatDividesTheHorizon) {
  const double w = 2 * M_PI;
  const DenseSystem system{
      .A = {{0, w}, {-w, 0}}, .B = {{0}, {1e-4}}, .C = {{1, 0}}, .final_time = 64};
  const Solution solution = solve_dense_system(system);
  const Regulator regulator(solution);
  for (const double tau : {0.1, 20.3, 63.37}) {
    const Matrix Kt = gather(gain_transposed(solution, tau));
    EXPECT_NEAR(regulator.input(tau, make_vector({{1}, {0}}))[0], -Kt(0, 0), 1e-5 * norm(Kt));
  }
}

TEST(Gain, OfTheKalmanFilter) {
  DenseSystem system = coupled_system();
  std::swap(system.Q, system.R);
  system.N = {};
  DistributedSystem distributed(system);
  distributed.equation.form = Form::filter;
  const Solution solution = solve(Problem(distributed.equation), {.steps = 4, .rtol = 1e-8});

  const DenseSystem dual{.A = copy(tr(system.A)),
                         .B = copy(tr(system.C)),
                         .C = copy(tr(system.B)),
                         .E = copy(tr(system.E)),
                         .Z0 = system.Z0,
                         .Q = system.Q,
                         .R = system.R};
  const Matrix X = reference_solution(dual, {0.3})[0];
  const Matrix wanted = system.E * X * tr(solve_linear(system.R, system.C));
  EXPECT_LT(relative_error(gather(kalman_gain(solution, 0.3)), wanted), 1e-7);
  EXPECT_THROW(gain_transposed(solution, 0), InputError);
  EXPECT_THROW(Regulator{solution}, InputError);
}

TEST(Gain, RefusesWhatDoesNotFit) {
  const Solution solution = solve_dense_system(scalar_system());
  for (const double time : {-0.1, 1.1, kNotMeasured}) {
    EXPECT_THROW(solution.Y(time), InputError);
    EXPECT_THROW(gain_transposed(solution, time), InputError);
  }
  EXPECT_THROW(kalman_gain(solution, 0), InputError);
  EXPECT_THROW(Regulator(solution).cost(make_vector({{1}, {2}})), InputError);
  EXPECT_THROW(Regulator(solution).cost(make_vector({{kInfinity}})), InputError);
}

}  // namespace
}  // namespace pdre::test
