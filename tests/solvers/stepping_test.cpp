#include "dense/exponential.hpp"
#include "dense/lyapunov.hpp"
#include "reduced/bdf_schedule.hpp"
#include "reduced/dynamics.hpp"
#include "solvers/stepping_support.hpp"

namespace pdre::test {
namespace {

// Mild enough that a few steps show the order, with every part of the equation.
DenseSystem mild_system() {
  constexpr int n = 6;
  return {.A = 0.5 * random_matrix(n, n, 1) - identity(n),
          .B = 0.4 * random_matrix(n, 2, 2),
          .C = random_matrix(2, n, 3),
          .E = identity(n) + 0.1 * random_matrix(n, n, 4),
          .Z0 = 0.3 * random_matrix(n, 1, 5),
          .Q = {{2, 0.5}, {0.5, 1}},
          .R = {{3, 1}, {1, 2}},
          .N = {{0.3, 0}, {0.1, -0.2}},
          .D = {{0.1, 0.2}, {0, 0.3}},
          .final_time = 0.5};
}

// Linear finite elements give a definite E.
DenseSystem stiff_system(int n) {
  DenseSystem system = convection_diffusion(n, 10, 1);
  system.E = (4.0 / 6) * identity(n);
  for (int i = 1; i < n; ++i) system.E(i, i - 1) = system.E(i - 1, i) = 1.0 / 6;
  system.B = 0.2 * system.B;
  system.final_time = 0.02;
  return system;
}

DenseSystem oscillators(int count) {
  Matrix A(2 * count, 2 * count);
  for (int i = 0; i < count; ++i) {
    const double omega = 10 * std::pow(2, i);
    assign(A, 2 * i, 2 * i, Matrix{{-0.01 * omega, omega}, {-omega, -0.01 * omega}});
  }
  return {.A = A, .B = random_matrix(2 * count, 1, 1), .C = random_matrix(1, 2 * count, 2)};
}

ReducedEquation standard_form(const DenseSystem& system) {
  const int n = system.A.rows();
  const Matrix inverse = system.E.empty() ? identity(n) : solve_linear(system.E, identity(n));
  return {system.A * inverse, system.B, system.C * inverse,
          system.Z0.empty() ? Matrix(n, 0) : system.Z0};
}

// The same steps on dense matrices, so that only the inner errors differ.
std::vector<Matrix> dense_bdf(const DenseSystem& system, const Options& options,
                              const std::vector<double>& times) {
  const ReducedEquation equation = standard_form(system);
  const double rate = initial_rate(tr(equation.B) * equation.Z0);
  return values_of(*bdf_dynamics({options.bdf_order, options.dt, rate}), equation, times);
}

std::vector<Matrix> dense_strang(const DenseSystem& system, const std::vector<double>& times) {
  const ReducedEquation equation = standard_form(system);
  const Matrix unit = identity(equation.size()), S = outer(equation.B);
  const Matrix steady = solve_lyapunov(equation.A, outer(tr(equation.C)));
  std::vector<Matrix> X{outer(equation.Z0)};
  for (std::size_t i = 1; i < times.size(); ++i) {
    const double h = times[i] - times[i - 1];
    const int squarings = std::ceil(std::log2(1 + h * norm1(equation.A) / kSmallExponent));
    Matrix flow = unit + small_exponential_minus_identity(std::ldexp(h, -squarings) * equation.A);
    for (int j = 0; j < squarings; ++j) flow = flow * flow;
    const auto half = [&](const Matrix& Y) { return solve_linear(unit + (h / 2) * Y * S, Y); };
    X.push_back(half(steady + tr(flow) * (half(X.back()) - steady) * flow));
  }
  return X;
}

// The stages as they are published, with the second value of the slope.
std::vector<Matrix> dense_rosenbrock(const DenseSystem& system, int order,
                                     const std::vector<double>& times) {
  const ReducedEquation equation = standard_form(system);
  const Matrix S = outer(equation.B), &A = equation.A;
  const auto slope = [&](const Matrix& Y) {
    return tr(A) * Y + Y * A - Y * S * Y + outer(tr(equation.C));
  };
  const double gamma = order == 1 ? 1 : 1 + std::sqrt(0.5);
  std::vector<Matrix> X{outer(equation.Z0)};
  for (std::size_t i = 1; i < times.size(); ++i) {
    const double h = times[i] - times[i - 1];
    const Matrix Y = X.back(), shifted = gamma * h * (A - S * Y) - 0.5 * identity(equation.size());
    const Matrix k1 = solve_lyapunov(shifted, slope(Y)), euler = Y + h * k1;
    X.push_back(order == 1
                    ? euler
                    : euler + (h / 2) * (k1 + solve_lyapunov(shifted, slope(euler) - 2.0 * k1)));
  }
  return X;
}

void expect_dense_steps(const DenseSystem& system, const Options& options, const Stepped& found) {
  const std::vector<double>& times = found.data.times;
  const double error = largest_error(found.X,
                                     options.type == Type::splitting ? dense_strang(system, times)
                                     : options.type == Type::rosenbrock
                                         ? dense_rosenbrock(system, options.rosenbrock_order, times)
                                         : dense_bdf(system, options, times),
                                     system.B);
  EXPECT_EQ(found.data.reason, Reason::converged_rtol);
  EXPECT_LE(found.data.error_estimate, options.rtol);
  EXPECT_LE(error, std::max(2 * found.data.error_estimate, 1e-11));
}

void expect_dense_steps(const DenseSystem& system, const Options& options) {
  expect_dense_steps(system, options, run_stepper(system, options));
}

class Stepper : public testing::TestWithParam<Type> {
 protected:
  bool splitting() const { return GetParam() == Type::splitting; }
  bool rosenbrock() const { return GetParam() == Type::rosenbrock; }
};

INSTANTIATE_TEST_SUITE_P(All, Stepper,
                         testing::Values(Type::bdf_newton, Type::bdf_adi, Type::splitting,
                                         Type::rosenbrock),
                         type_name);

TEST_P(Stepper, ShowsItsOrder) {
  const DenseSystem system = mild_system();
  const std::vector<Matrix> exact = reference_solution(system, {0, 0.5});
  for (const int order : splitting()    ? std::vector{2}
                         : rosenbrock() ? std::vector{1, 2}
                                        : std::vector{1, 2, 3}) {
    SCOPED_TRACE(order);
    std::vector<double> errors;
    // The error constant of ROS2 is large.
    const int coarse = rosenbrock() && order == 2 ? 40 : 12;
    for (const int steps : {coarse, 2 * coarse}) {
      const Stepped found = run_stepper(system, {.type = GetParam(),
                                                 .bdf_order = order,
                                                 .dt = 0.5 / steps,
                                                 .steps = 1,
                                                 .rosenbrock_order = order});
      errors.push_back(largest_error(found.X, exact, system.B));
      EXPECT_EQ(found.data.reason, Reason::converged_rtol);
    }
    EXPECT_NEAR(std::log2(errors[0] / errors[1]), order, 0.3);
  }
}

TEST_P(Stepper, KeepsTheToleranceAtLowRankOnAStiffModel) {
  const DenseSystem system = stiff_system(150);
  const Options options{.type = GetParam(), .bdf_order = 1, .times = {0.004, 0.01}, .rtol = 1e-5};
  const Stepped found = run_stepper(system, options);
  expect_dense_steps(system, options, found);
  EXPECT_LT(found.data.V.cols(), 75);
  EXPECT_LT(relative_error(dot(found.data.V, found.data.V), identity(found.data.V.cols())), 1e-13);
}

TEST_P(Stepper, SolvesALightlyDampedModel) {
  // Real shifts alone would need several hundred ADI steps here.
  expect_dense_steps(oscillators(6),
                     {.type = GetParam(), .bdf_order = 1, .steps = 2, .max_it = 60});
}

TEST_P(Stepper, IsIndifferentToTheScaleOfTheData) {
  DenseSystem system = convection_diffusion(8, 5, 2);
  system.B = 1e-41 * system.B;
  system.C = 1e40 * system.C;
  system.Z0 = 1e40 * system.Z0;
  system.final_time = 0.05;
  expect_dense_steps(system, {.type = GetParam(), .steps = 3, .rtol = 1e-9});
}

TEST_P(Stepper, FollowsASolutionThatFallsByManyOrders) {
  // The fast mode makes X(0) so large that a tolerance relative to it would lose the slow one.
  const DenseSystem system{.A = diagonal({-40, -0.1, -1}),
                           .B = {{0}, {0.1}, {0.1}},
                           .C = Matrix(1, 3),
                           .Z0 = {{1e3, 0}, {0, 0.1}, {1, 0.01}}};
  expect_dense_steps(system, {.type = GetParam(), .bdf_order = 1, .steps = 10, .rtol = 1e-4});
}

TEST_P(Stepper, NoticesThatAFaintPartOfX0WillDominate) {
  const DenseSystem system{
      .A = diagonal({-30, -0.1}), .B = Matrix(2, 1), .C = Matrix(1, 2), .Z0 = diagonal({1, 1e-4})};
  expect_dense_steps(system, {.type = GetParam(), .bdf_order = 1, .steps = 10, .rtol = 1e-4});
}

TEST_P(Stepper, SolvesWithNothingToControlOrToObserve) {
  DenseSystem system = convection_diffusion(5, 1, 3);
  system.B = Matrix(5, 1);
  system.final_time = 0.1;
  expect_dense_steps(system, {.type = GetParam(), .steps = 2});
  system.C = Matrix(1, 5);
  system.Z0 = {};
  const Stepped zero = run_stepper(system, {.type = GetParam(), .steps = 2});
  EXPECT_EQ(zero.data.reason, Reason::converged_rtol);
  EXPECT_EQ(norm(zero.X.at(2)), 0);
}

TEST_P(Stepper, NeverCallsAnUnfinishedIterationConverged) {
  const Stepped cut =
      run_stepper(stiff_system(100), {.type = GetParam(), .bdf_order = 1, .steps = 1, .max_it = 2});
  EXPECT_EQ(cut.data.reason, Reason::diverged_max_it);
  EXPECT_GT(cut.data.error_estimate, 1e-6);
  EXPECT_EQ(cut.X.size(), 2);
}

// Stops the solve at the first word from within a step.
class StoppingObserver : public Observer {
 public:
  void warn(const std::string& message) override { warnings += message; }
  void working(const std::string& /*words*/) override { throw Stopped(); }
  void report(const Progress& /*progress*/) override { FAIL() << "a step was taken in silence"; }

  std::string warnings;
};

TEST_P(Stepper, WarnsOfWideDataAndTellsOfItsWorkWithinAStep) {
  DenseSystem system = convection_diffusion(70, 1, 1);
  for (const int rank : {3, 50}) {
    system.C = random_matrix(50, rank, 2) * random_matrix(rank, 70, 3);
    StoppingObserver observer;
    EXPECT_THROW(run_stepper(DistributedSystem(system).equation,
                             {.type = GetParam(), .steps = 1, .max_columns = 60}, observer),
                 Stopped);
    EXPECT_EQ(observer.warnings.find("52 independent") != std::string::npos, rank == 50);
    EXPECT_EQ(observer.warnings.empty(), rank == 3);
  }
}

TEST(Splitting, TakesWideDataInGroupsThatFitTheLimitOnTheColumns) {
  DenseSystem system = convection_diffusion(130, 1, 1);
  system.C = random_matrix(100, 130, 2);
  system.final_time = 1e-6;
  const Options options{.type = Type::splitting, .dt = 1e-6, .steps = 1, .max_columns = 100};
  EXPECT_EQ(run_stepper(system, options).data.reason, Reason::converged_rtol);
}

TEST_P(Stepper, AdmitsAToleranceBelowRounding) {
  const Options options{.type = GetParam(), .bdf_order = 1, .steps = 2, .rtol = 1e-16};
  const Stepped found = run_stepper(mild_system(), options);
  EXPECT_EQ(found.data.reason, Reason::diverged_stagnation);
  EXPECT_LT(found.data.error_estimate, 1e-11);
}

TEST_P(Stepper, DoesNotTakeAControlledInstabilityForGrowingErrors) {
  const DenseSystem system{
      .A = {{12, 1}, {0, -1}}, .B = {{1}, {1}}, .C = {{1, 1}}, .Z0 = {{5}, {0}}};
  const Options options{.type = GetParam(), .bdf_order = 1, .steps = 5};
  const Stepped found = run_stepper(system, options);
  expect_dense_steps(system, options, found);
  for (const std::string& note : found.data.notes) EXPECT_EQ(note.find("again"), std::string::npos);
}

// A dense A behind the interface for matrix-free operators.
class DensePencil : public Pencil {
 public:
  DensePencil(Matrix A, bool solves)
      : A_(std::move(A)), layout_(test_layout(A_.rows())), solves_(solves) {}

  MPI_Comm comm() const override { return layout_.comm(); }
  PetscInt local_rows() const override { return layout_.local_rows(); }
  void apply_at(Mat x, Mat y) const override { put(tr(A_) * gather(x), y); }
  Solver shifted_solver(double sigma) const override {
    if (!solves_) return {};
    return [this, sigma](Mat b, Mat x) {
      put(solve_linear(tr(A_) - sigma * identity(A_.rows()), gather(b)), x);
    };
  }

 private:
  void put(const Matrix& whole, Mat y) const {
    EXPECT_EQ(MatCopy(as_mat(distribute(whole, layout_)), y, SAME_NONZERO_PATTERN), 0);
  }

  Matrix A_;
  Layout layout_;
  bool solves_;
};

TEST_P(Stepper, WorksWithoutAMatrix) {
  DenseSystem system = convection_diffusion(30, 20, 4);
  system.final_time = 0.01;
  const Options options{.type = GetParam(), .bdf_order = 1, .steps = 2};
  DistributedSystem distributed(system);
  distributed.equation.A = nullptr;
  Observer observer;
  const auto solve = [&](bool solves) {
    distributed.equation.pencil = std::make_shared<DensePencil>(system.A, solves);
    return run_stepper(distributed.equation, options, observer);
  };
  expect_dense_steps(system, options, solve(true));
  if (GetParam() == Type::bdf_adi || rosenbrock()) {
    EXPECT_THROW(solve(false), InputError);
  } else {
    expect_dense_steps(system, options, solve(false));
  }
}

TEST(Rosenbrock, OfOrderOneKeepsTheToleranceOnAStiffModel) {
  expect_dense_steps(stiff_system(40),
                     {.type = Type::rosenbrock, .steps = 3, .rosenbrock_order = 1});
}

TEST(Rosenbrock, KeepsTheToleranceUnderStrongFeedback) {
  DenseSystem system = stiff_system(40);
  system.B = 30.0 * system.B;
  expect_dense_steps(system, {.type = Type::rosenbrock, .steps = 3});
}

TEST(Rosenbrock, RefusesAStepThatAGrowingModeOutruns) {
  EXPECT_THROW(
      run_stepper({.A = {{3}}, .B = {{1}}, .C = {{1}}}, {.type = Type::rosenbrock, .steps = 1}),
      SolveError);
}

TEST(BdfNewton, TakesGivenPolesAsARequestForTheRationalBasis) {
  const DenseSystem system = stiff_system(30);
  const Options options{.type = Type::bdf_newton, .bdf_order = 1, .steps = 1, .poles = {300}};
  const Stepped found = run_stepper(system, options);
  expect_dense_steps(system, options, found);
  EXPECT_NE(found.data.method.find("rational"), std::string::npos);
}

class Bdf : public Stepper {};

INSTANTIATE_TEST_SUITE_P(Both, Bdf, testing::Values(Type::bdf_newton, Type::bdf_adi), type_name);

TEST_P(Bdf, FindsTheStabilisingRootOfAnUnstableStep) {
  // With h = 1 the step is x = 6x − x² + 1, and Newton's method from 0 finds its negative root.
  const Stepped found = run_stepper({.A = {{3}}, .B = {{1}}, .C = {{1}}},
                                    {.type = GetParam(), .bdf_order = 1, .steps = 1});
  EXPECT_NEAR(found.X.at(1)(0, 0), (5 + std::sqrt(29.0)) / 2, 1e-5);
}

TEST_P(Bdf, RefusesAStepWithoutAStabilisingRoot) {
  EXPECT_THROW(run_stepper({.A = {{3}}, .B = {{0}}, .C = {{1}}},
                           {.type = GetParam(), .bdf_order = 1, .steps = 1}),
               SolveError);
}

TEST_P(Bdf, KeepsTheToleranceInAStepFarBeyondAllTimeConstants) {
  DenseSystem system = convection_diffusion(120, 10, 5);
  system.final_time = 1e7;
  expect_dense_steps(system, {.type = GetParam(), .bdf_order = 1, .steps = 1});
}

TEST_P(Bdf, SurvivesALargeInitialValue) {
  const DenseSystem system{.A = {{-1}}, .B = {{1}}, .C = {{1}}, .Z0 = {{30}}};
  for (const int order : {1, 2}) {
    expect_dense_steps(system, {.type = GetParam(), .bdf_order = order, .steps = 4});
  }
}

}  // namespace
}  // namespace pdre::test
