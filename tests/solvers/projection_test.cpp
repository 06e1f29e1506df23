#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/compat.hpp"
#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "pdre/pdre.hpp"
#include "problem/solution_data.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

Solution solved(const DenseSystem& system, const Options& options) {
  return solve(Problem(DistributedSystem(system).equation), options);
}

Matrix x_at(const Solution& solution, double t) {
  const Matrix v = gather(solution.data().V);
  return v * solution.Y(t) * tr(v);
}

double worst_error(const Solution& solution, const DenseSystem& system,
                   const std::vector<Matrix>& wanted) {
  double worst = 0;
  for (std::size_t i = 0; i < wanted.size(); ++i) {
    const Matrix x = x_at(solution, solution.times()[i]);
    worst = std::max(
        {worst, relative_error(x, wanted[i]), relative_error(x * system.B, wanted[i] * system.B)});
  }
  return worst;
}

// Too large for the basis to fill, and mild enough for Runge–Kutta.
DenseSystem diffusion(int n = 70) {
  DenseSystem system = convection_diffusion(n, 10, 1);
  scale(system.A, 0.01);
  system.Z0 = copy(columns(system.Z0, 0, 1));
  system.C = copy(rows(system.C, 0, 1));
  return system;
}

Matrix skewed_mass(int n, double below, double above) {
  Matrix e = identity(n);
  for (int i = 1; i < n; ++i) {
    e(i, i - 1) = below;
    e(i - 1, i) = above;
  }
  return e;
}

TEST(Projection, SolvesSeededRandomProblems) {
  for (unsigned seed = 1; seed <= 8; ++seed) {
    const int n = static_cast<int>(seed * seed) / 3 + 1;
    DenseSystem system{.A = random_matrix(n, n, seed),
                       .B = random_matrix(n, 2, seed + 10),
                       .C = random_matrix(3, n, seed + 20),
                       .Q = outer(random_matrix(3, 2, seed + 30)),
                       .R = outer(random_matrix(2, 4, seed + 40)),
                       .final_time = 0.5};
    if (seed % 2 == 0) system.Z0 = random_matrix(n, 1, seed + 50);
    if (seed % 3 > 0) system.E = skewed_mass(n, 0.2, seed % 3 == 1 ? 0.2 : -0.3);
    const Solution solution = solved(system, {.steps = 4, .rtol = 1e-9});
    EXPECT_TRUE(solution.converged()) << seed;
    EXPECT_LT(worst_error(solution, system, reference_solution(system, solution.times())), 1e-9);
  }
}

TEST(Projection, MeetsTheToleranceWithEveryBasisBeforeTheSpaceIsFull) {
  DenseSystem system = diffusion(110);
  system.final_time = 0.1;
  const std::vector<Matrix> wanted = reference_solution(system, {0, 0.025, 0.05, 0.075, 0.1});
  for (const Options& options :
       {Options{.basis = Basis::extended, .steps = 4},
        Options{.basis = Basis::rational, .steps = 4},
        Options{.basis = Basis::polynomial, .steps = 4},
        Options{.steps = 4, .poles = {10, 50, 200}, .max_factorizations = 1}}) {
    const Solution solution = solved(system, options);
    EXPECT_EQ(solution.reason(), Reason::converged_rtol) << solution.data().method;
    EXPECT_LT(worst_error(solution, system, wanted), std::min(2 * solution.error_estimate(), 1e-6));
    EXPECT_LT(solution.error_estimate(), 1e-6);
  }
}

// Other ranks solve on the smaller basis, measure rounding, and give stretches of the held steps.
TEST(Projection, GivesOnSeveralRanksWhatItGivesOnOne) {
  for (const auto& [horizon, period] : {std::pair{1.0, 0.0}, {kInfinity, 0.0}, {1.0, 0.01}}) {
    const auto on = [horizon = horizon, period = period](MPI_Comm comm) {
      const DistributedSystem system(diffusion(110), comm);
      Equation equation = system.equation;
      equation.final_time = horizon;
      equation.sample_time = period;
      return solve(Problem(equation), {.steps = 50});
    };
    const Solution shared = on(PETSC_COMM_WORLD), alone = on(PETSC_COMM_SELF);
    EXPECT_EQ(shared.reason(), Reason::converged_rtol);
    EXPECT_EQ(shared.data().krylov_columns, alone.data().krylov_columns);
    EXPECT_NEAR(shared.error_estimate() / alone.error_estimate(), 1, 0.01);
    for (const double time : shared.times())
      EXPECT_LT(relative_error(x_at(shared, time), x_at(alone, time)), 1e-9) << time;
  }
}

TEST(Projection, HoldsTheToleranceAtAllTimes) {
  const DenseSystem system = diffusion();
  const Solution solution = solved(system, {.steps = 1, .rtol = 1e-4});
  const std::vector<double> times{0.003, 0.03};
  const std::vector<Matrix> wanted = reference_solution(system, times);
  for (int i = 0; i < 2; ++i) EXPECT_LT(relative_error(x_at(solution, times[i]), wanted[i]), 1e-4);
}

TEST(Projection, TellsTheErrorBeforeTheFirstStoredTimeIfThatIsLeftOut) {
  DenseSystem system = convection_diffusion(150, 1, 1);
  // These poles serve the slow modes alone.
  Options options{.steps = 1, .rtol = 1e-5, .all_times = false};
  options.poles = {30, 1000};
  const Solution solution = solved(system, options);
  const double early = relative_error(x_at(solution, 2e-5), reference_solution(system, {2e-5})[0]);
  EXPECT_GT(solution.early_error_estimate(), 1e-5);
  EXPECT_GT(3 * solution.early_error_estimate(), early);
  ASSERT_EQ(solution.notes().size(), 1);
  EXPECT_NE(solution.notes()[0].find("-dre_all_times"), std::string::npos);
}

// Theorems 3 and 4: the cheap residual norm is that of the explicit residual, and the projected
// solution solves the equation exactly for a perturbed A.
TEST(Projection, HasTheResidualOfTheorem3AndSolvesTheEquationOfTheorem4) {
  const int n = 40;
  for (const Matrix& mass : {Matrix(), skewed_mass(n, 0.2, 0.2), skewed_mass(n, 0.3, -0.1)}) {
    DenseSystem system = diffusion(n);
    system.E = mass;
    const Solution solution =
        solved(system, {.basis = Basis::extended, .steps = 2, .stop = Stop::residual, .max_it = 3});
    ASSERT_EQ(solution.reason(), Reason::diverged_max_it);
    const Matrix e = mass.empty() ? identity(n) : mass, v = gather(solution.data().V);
    const ReducedEquation& small = solution.data().model.value().equation;
    const Matrix y = solution.Y(1), x = x_at(solution, 1), ya = y * small.A;
    const Matrix slope = v * (ya + tr(ya) - outer(y * small.B) + outer(tr(small.C))) * tr(v);
    const Matrix axe = tr(system.A) * x * e;
    const Matrix residual =
        tr(e) * slope * e - axe - tr(axe) + outer(tr(e) * x * system.B) - outer(tr(system.C));
    EXPECT_NEAR(solution.data().residual_norm / norm2(residual), 1, 1e-8);

    if (!mass.empty()) continue;
    DenseSystem perturbed = system;
    perturbed.A = system.A - outer(v) * system.A * (identity(n) - outer(v));
    EXPECT_LT(relative_error(x, reference_solution(perturbed, {1})[0]), 1e-9);
    EXPECT_GT(relative_error(x, reference_solution(system, {1})[0]), 1e-6);
  }
}

TEST(Projection, ShiftsASingularA) {
  DenseSystem system = convection_diffusion(40, 0, 2);
  scale(system.A, 0.01);
  system.A(0, 0) = system.A(39, 39) = -system.A(0, 1);
  const std::vector<Matrix> wanted = reference_solution(system, {0, 0.5, 1});
  const Solution solution = solved(system, {.basis = Basis::extended, .steps = 2});
  EXPECT_TRUE(solution.converged());
  EXPECT_NE(solution.data().method.find("shift"), std::string::npos);
  EXPECT_LT(worst_error(solution, system, wanted), 1e-6);
}

TEST(Projection, EndsNormallyInAnInvariantSubspace) {
  DenseSystem system = diffusion(20);
  system.A = -2 * identity(20);
  for (const double weight : {1.0, 0.0}) {
    scale(system.C, weight);
    scale(system.Z0, weight);
    const Solution solution = solved(system, {.steps = 2});
    EXPECT_EQ(solution.reason(), Reason::converged_invariant_subspace);
    EXPECT_EQ(solution.data().V.cols(), weight > 0 ? 2 : 0);
    EXPECT_LT(worst_error(solution, system, reference_solution(system, solution.times())), 1e-10);
  }
}

TEST(Projection, GivesItsBestResultForAToleranceOutOfReach) {
  const DenseSystem system = diffusion(30);
  const Solution solution = solved(system, {.steps = 2, .rtol = 1e-17});
  EXPECT_EQ(solution.reason(), Reason::diverged_stagnation);
  EXPECT_LT(worst_error(solution, system, reference_solution(system, solution.times())), 1e-10);
  EXPECT_EQ(solved(system, {.steps = 2, .max_it = 2}).reason(), Reason::diverged_max_it);
}

TEST(Projection, RefusesASolutionThatOverflows) {
  EXPECT_THROW(solved({.A = {{1}}, .B = {{0}}, .C = {{1}}, .final_time = 1e4}, {}), SolveError);
}

PetscErrorCode multiply_transposed(Mat shell, Vec x, Vec y) {
  Mat inner = nullptr;
  PetscCall(MatShellGetContext(shell, static_cast<void*>(&inner)));
  return MatMultTranspose(inner, x, y);
}

// It can only multiply by Aᵀ.
class BarePencil : public Pencil {
 public:
  explicit BarePencil(const DistributedSystem& system) : system_(system) {}
  MPI_Comm comm() const override { return system_.layout.comm(); }
  PetscInt local_rows() const override { return system_.layout.local_rows(); }
  void apply_at(Mat x, Mat y) const override {
    check(MatCopy(as_mat(transposed_product(system_.A, to_block(x, system_.layout))), y,
                  SAME_NONZERO_PATTERN));
  }

 private:
  const DistributedSystem& system_;
};

TEST(Projection, TakesAMatShellOrAPencilOnItsOwnCommunicator) {
  MPI_Comm comm = MPI_COMM_NULL;
  MPI_Comm_split(PETSC_COMM_WORLD, rank_of(PETSC_COMM_WORLD) == 0 ? 0 : 1, 0, &comm);
  {
    const DenseSystem dense = diffusion(40);
    const std::vector<Matrix> wanted = reference_solution(dense, {0, 0.5, 1});
    const DistributedSystem system(dense, comm);
    Handle<Mat> shell;
    const PetscInt rows = system.layout.local_rows();
    check(MatCreateShell(comm, rows, rows, 40, 40, system.A.get(), shell.out()));
    set_shell_operation(shell, MATOP_MULT_TRANSPOSE, multiply_transposed);
    Equation equation = system.equation;
    equation.A = shell;
    for (const Basis basis : {Basis::automatic, Basis::extended}) {
      const Solution solution = solve(Problem(equation), {.basis = basis, .steps = 2});
      EXPECT_LT(worst_error(solution, dense, wanted), 1e-6);
    }

    equation.A = nullptr;
    equation.pencil = std::make_shared<BarePencil>(system);
    const Solution solution = solve(Problem(equation), {.steps = 2});
    EXPECT_EQ(solution.data().method, "polynomial basis");
    EXPECT_LT(worst_error(solution, dense, wanted), 1e-6);
    EXPECT_THROW(solve(Problem(equation), {.basis = Basis::extended}), InputError);
  }
  MPI_Comm_free(&comm);
}

}  // namespace
}  // namespace pdre::test
