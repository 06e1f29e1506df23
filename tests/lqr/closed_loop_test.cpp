#include <gtest/gtest.h>

#include <cmath>

#include "core/mpi.hpp"
#include "models/model.hpp"
#include "support/scratch.hpp"
#include "systems.hpp"

namespace pdre::test {
namespace {

ClosedLoop run(const Equation& equation, const Matrix& x0, const Options& options = {}) {
  const Problem problem(equation);
  return simulate(problem, Regulator(solve(problem, options)), make_vector(x0));
}

ClosedLoop run(const DenseSystem& system, const Matrix& x0, const Options& options = {}) {
  return run(DistributedSystem(system).equation, x0, options);
}

double optimal_cost(const DenseSystem& system, const Matrix& x0) {
  const Matrix x = system.E.empty() ? x0 : system.E * x0;
  return (tr(x) * reference_solution(system, {system.final_time})[0] * x)(0, 0);
}

// Products alone, with no solver for A − σE.
class ProductsOnly : public Pencil {
 public:
  ProductsOnly(const Matrix& a, const Layout& layout) : a_(a), layout_(layout) {}
  MPI_Comm comm() const override { return layout_.comm(); }
  PetscInt local_rows() const override { return layout_.local_rows(); }
  void apply_at(Mat x, Mat y) const override {
    check(MatCopy(as_mat(distribute(tr(a_) * gather(x), layout_)), y, SAME_NONZERO_PATTERN));
  }
  std::shared_ptr<const Pencil> transposed() const override {
    return std::make_shared<ProductsOnly>(copy(tr(a_)), layout_);
  }

 private:
  Matrix a_;
  Layout layout_;
};

TEST(ClosedLoop, AContradictionMarksTheResultOfASolve) {
  const DistributedSystem model({.A = {{0}}, .B = {{1}}, .C = {{1}}});
  const DistributedSystem other({.A = {{2}}, .B = {{1}}, .C = {{1}}});
  const ScratchFolder folder;
  const auto written = [&](const Solution& solution, const DistributedSystem& plant) {
    const Regulator regulator(solution);
    write_result(solution, simulate(Problem(plant.equation), regulator, make_vector({{1}})),
                 folder / "result.h5");
    return read_result(PETSC_COMM_WORLD, folder / "result.h5");
  };
  const Solution solution = solve(Problem(model.equation));
  const Solution refuted = written(solution, other), confirmed = written(solution, model);
  EXPECT_EQ(refuted.reason(), Reason::diverged_stagnation);
  EXPECT_NE(refuted.notes().at(0).find("contradicts"), std::string::npos);
  EXPECT_TRUE(confirmed.converged());
  EXPECT_TRUE(written(confirmed, other).converged());
}

TEST(ClosedLoop, FollowsTheClosedFormOfAnIntegrator) {
  // X = tanh t, so x = cosh(T − τ)/cosh T.
  const ClosedLoop loop = run({.A = {{0}}, .B = {{1}}, .C = {{1}}, .final_time = 3}, {{1}});
  ASSERT_TRUE(loop.projected);
  for (const Response& response : {loop.controlled, loop.projected.value().optimal}) {
    EXPECT_EQ(response.t.front(), 0);
    EXPECT_EQ(response.t.back(), 3);
    for (int i = 0; i < response.y.rows(); ++i) {
      EXPECT_NEAR(response.y(i, 0), std::cosh(3 - response.t[i]) / std::cosh(3), 1e-6);
      EXPECT_NEAR(response.u(i, 0), -std::sinh(3 - response.t[i]) / std::cosh(3), 1e-6);
    }
    EXPECT_NEAR(response.cost, std::tanh(3), 1e-6);
  }
  EXPECT_NEAR(loop.uncontrolled.cost, 3, 1e-12);
}

TEST(ClosedLoop, AchievesTheOptimalCostWithMassAndAllWeights) {
  DenseSystem system = coupled_system();
  const Matrix x0 = random_matrix(system.A.rows(), 1, 11);
  const ClosedLoop loop = run(system, x0);
  EXPECT_NEAR(loop.controlled.cost / optimal_cost(system, x0), 1, 2e-5);
  system.B = 0 * system.B;
  system.N = system.D = {};
  EXPECT_NEAR(loop.uncontrolled.cost / optimal_cost(system, x0), 1, 2e-5);
}

TEST(ClosedLoop, CrossesTheLayerOfAHugeTerminalWeight) {
  // X = 1/(t + 1e-10): the input is constant, and the state arrives at zero.
  const ClosedLoop loop = run({.A = {{0}}, .B = {{1}}, .C = {{0}}, .Z0 = {{1e5}}}, {{1}});
  EXPECT_NEAR(loop.predicted_cost, 1, 1e-8);
  EXPECT_NEAR(loop.controlled.cost, 1, 1e-5);
  // The last input is 1e10 times the state, with its rounding errors.
  EXPECT_NEAR(loop.controlled.u(loop.controlled.u.rows() - 1, 0), -1, 1e-3);
  EXPECT_NEAR(loop.uncontrolled.cost / 1e10, 1, 1e-12);
}

TEST(ClosedLoop, ShowsAGainThatHasNotConverged) {
  const DenseSystem system = coupled_system(40);
  const Matrix x0 = random_matrix(40, 1, 12);
  const ClosedLoop loop = run(system, x0, {.basis = Basis::polynomial, .max_it = 1});
  EXPECT_GT(std::abs(loop.controlled.cost / loop.predicted_cost - 1), 1e-2);
  EXPECT_GT(loop.controlled.cost, run(system, x0).controlled.cost);
}

TEST(ClosedLoop, SurvivesAPlantThatOverflowsWithoutControl) {
  if (size_of(PETSC_COMM_WORLD) > 1) GTEST_SKIP() << "hundreds of steps of one unknown";
  const ScopedOptions loose("-lqr_ts_rtol 1e-3");
  const ClosedLoop loop = run({.A = {{128}}, .B = {{1}}, .C = {{1}}, .final_time = 8}, {{1}});
  EXPECT_NEAR(loop.controlled.cost / (128 + std::hypot(128, 1)), 1, 1e-3);
  EXPECT_EQ(loop.uncontrolled.cost, kInfinity);
}

TEST(ClosedLoop, OfTheMatrixFreeHeatModelFromARoughState) {
  const Model model = built_in_model(PETSC_COMM_WORLD, {.name = "heat1d", .grid = 60});
  const ClosedLoop loop = run(model.equation, random_matrix(60, 1, 13));
  EXPECT_NEAR(loop.controlled.cost / loop.predicted_cost, 1, 1e-4);
  EXPECT_LT(loop.controlled.cost, loop.uncontrolled.cost);
}

TEST(ClosedLoop, NeedsNoShiftedSolver) {
  const DenseSystem system{.A = {{-1, 5}, {0, -2}}, .B = {{0}, {1}}, .C = {{1, 0}}};
  DistributedSystem distributed(system);
  distributed.equation.A = nullptr;
  distributed.equation.pencil = std::make_shared<ProductsOnly>(system.A, distributed.layout);
  const Matrix x0{{1}, {1}};
  const ClosedLoop loop = run(distributed.equation, x0, {.basis = Basis::polynomial});
  EXPECT_NEAR(loop.controlled.cost / optimal_cost(system, x0), 1, 1e-5);
}

TEST(ClosedLoop, ComesToRestOnAnInfiniteHorizon) {
  DenseSystem system = scalar_system();
  system.final_time = kInfinity;
  const ClosedLoop loop = run(system, {{2}});
  EXPECT_NEAR(loop.controlled.cost, 4 * (std::sqrt(2) - 1), 2e-5);
  EXPECT_NEAR(loop.uncontrolled.cost, 2, 2e-5);
  system.A = {{0}};
  EXPECT_EQ(run(system, {{2}}).uncontrolled.cost, kInfinity);
}

TEST(ClosedLoop, ObeysItsOptionsOrRefusesThem) {
  const auto run_with = [](const char* options) {
    const ScopedOptions scoped(options);
    return run(scalar_system(), {{1}});
  };
  EXPECT_EQ(run_with("-lqr_ts_adapt_dt_max 0.02").controlled.t.size(), 65);
  EXPECT_THROW(run_with("-lqr_ts_max_steps 3"), SolveError);
  EXPECT_THROW(run_with("-lqr_ts_type rk"), InputError);
  EXPECT_THROW(run_with("-lqr_ts_rtol 0"), InputError);
}

TEST(ClosedLoop, RefusesAnotherModel) {
  const Regulator regulator(solve_dense_system(scalar_system()));
  DenseSystem longer = scalar_system();
  longer.final_time = 2;
  for (const DenseSystem& other : {coupled_system(), longer}) {
    const Problem problem(DistributedSystem(other).equation);
    EXPECT_THROW(simulate(problem, regulator, make_vector({{1}})), InputError);
  }
}

}  // namespace
}  // namespace pdre::test
