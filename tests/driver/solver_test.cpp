#include <gtest/gtest.h>

#include <cmath>

#include "core/check.hpp"
#include "pdre/pdre.hpp"
#include "problem/solution_data.hpp"
#include "support/reference.hpp"
#include "support/scratch.hpp"

namespace pdre {
namespace {

using test::final_value;
using test::relative_error;

// Diffusion that is mild enough for the reference, and needs far fewer columns than it has states.
test::DenseSystem mild_system() {
  test::DenseSystem system = test::convection_diffusion(90, 4, 1);
  scale(system.A, 1e-3);
  system.Z0 = {};
  return system;
}

TEST(Solver, ReusesItsBasisForOtherWeightsAndHorizons) {
  test::DenseSystem system = mild_system();
  system.Q = {{1, 0}, {0, 0}};
  const test::DistributedSystem distributed(system);
  Solver solver{Problem(distributed.equation)};
  const Solution first = solver.solve({}, {.steps = 2});
  const Matrix first_value = final_value(first);
  ASSERT_LT(first.data().krylov_columns, 80);

  system.Q = {{2, 1}, {1, 3}};
  system.R = {{5, 0}, {0, 2}};
  system.final_time = 0.5;
  const Solution second = solver.solve({0.5, system.Q, system.R}, {.steps = 2});
  EXPECT_TRUE(second.converged());
  EXPECT_LT(relative_error(final_value(second), test::reference_solution(system, {0.5}).back()),
            1e-6);
  const Solution third = solver.solve({0.5, system.Q, system.R}, {.steps = 2});
  EXPECT_EQ(third.data().iterations, second.data().iterations);
  EXPECT_EQ(third.data().profile.seconds[static_cast<int>(Phase::factor)], 0);
  EXPECT_EQ(relative_error(final_value(first), first_value), 0);
}

TEST(Solver, AgreesWithSeparateSolvesWhateverCameBefore) {
  test::DenseSystem system = mild_system();
  add_to_diagonal(system.A, 0.03);
  system.Z0 = test::random_matrix(90, 1, 4);
  test::DistributedSystem distributed(system);
  Solver solver{Problem(distributed.equation)};
  const auto compare = [&](double final_time, const Options& options) {
    distributed.equation.final_time = final_time;
    const Solution wanted = solve(Problem(distributed.equation), {.steps = 2, .rtol = 1e-10});
    const Solution found = solver.solve({final_time}, options);
    EXPECT_TRUE(found.converged());
    EXPECT_LT(relative_error(final_value(found), final_value(wanted)), options.rtol) << final_time;
  };
  compare(0.01, {.steps = 2, .rtol = 1e-4});
  compare(300, {.steps = 2, .rtol = 1e-4});
  compare(INFINITY, {.rtol = 1e-4});
  EXPECT_THROW(solver.solve({.R = {{1, 0}, {0, -1}}}), InputError);
  EXPECT_EQ(solver.solve({1}, {.stop_requested = [] { return true; }}).reason(), Reason::stopped);
  compare(1, {.steps = 2, .rtol = 1e-4});
  compare(1, {.steps = 2, .rtol = 1e-8});
}

double error_at_the_end(const Solution& solution, const test::DenseSystem& system) {
  return relative_error(final_value(solution),
                        test::reference_solution(system, {system.final_time}).back());
}

test::DenseSystem small_system() {
  test::DenseSystem system = test::convection_diffusion(12, 4, 1);
  scale(system.A, 1e-2);
  return system;
}

TEST(Solver, RefusesAMatrixThatHasChanged) {
  for (const std::string name : {"A", "B", "Ct", "Z0"}) {
    const test::DistributedSystem model(small_system());
    const Mat matrix = name == "A"    ? model.A
                       : name == "B"  ? model.B
                       : name == "Ct" ? model.Ct
                                      : model.Z0;
    Solver solver{Problem(model.equation)};
    solver.solve();
    EXPECT_TRUE(solver.is_current());
    check(MatScale(matrix, 1 + 1e-12));
    EXPECT_FALSE(solver.is_current());
    try {
      solver.solve();
      ADD_FAILURE() << name;
    } catch (const InputError& error) {
      EXPECT_TRUE(std::string(error.what()).starts_with(name + " has changed")) << error.what();
    }
  }
}

TEST(Solver, NeitherNeedsNorHoldsTheMatricesThatWereCopied) {
  test::DistributedSystem model(small_system());
  Solver solver{Problem(model.equation)};
  PetscInt references = 0;
  check(PetscObjectGetReference(as_object(model.B), &references));
  EXPECT_EQ(references, 1);
  model.B.reset();
  model.Ct.reset();
  EXPECT_LT(error_at_the_end(solver.solve(), small_system()), 1e-6);
}

class DampedPencil : public Pencil {
 public:
  explicit DampedPencil(const test::DistributedSystem& model) : model_(model) {}
  MPI_Comm comm() const override { return model_.layout.comm(); }
  PetscInt local_rows() const override { return model_.layout.local_rows(); }
  void apply_at(Mat x, Mat y) const override {
    const Block in = to_block(x, model_.layout);
    Block out = transposed_product(model_.A, in);
    add_scaled(out.local, -damping, in.local);
    check(MatCopy(as_mat(out), y, SAME_NONZERO_PATTERN));
  }

  double damping = 0;

 private:
  const test::DistributedSystem& model_;
};

TEST(Solver, FollowsAPencil) {
  test::DenseSystem system = small_system();
  test::DistributedSystem model(system);
  const auto pencil = std::make_shared<DampedPencil>(model);
  model.equation.A = nullptr;
  model.equation.pencil = pencil;
  Solver solver{Problem(model.equation)};
  solver.solve();
  pencil->damping = 1;
  add_to_diagonal(system.A, -1);
  EXPECT_LT(error_at_the_end(solver.solve(), system), 1e-6);
}

// The filter without inputs and outputs has X(T) = exp(2∫a).
TEST(Solver, TakesTheCoefficientsForEachHorizon) {
  test::DistributedSystem model(
      {.A = {{-1}}, .B = {{0}}, .C = {{0}}, .Z0 = {{1}}, .final_time = 1000});
  model.equation.form = Form::filter;
  double height = 100;
  model.equation.A_terms = {.matrices = {model.A}, .function = [&](double t) {
                              return std::vector{t > 0.3 && t < 0.302 ? height : 0};
                            }};
  Solver solver{Problem(model.equation)};
  const auto exponent = [&](double horizon) {
    return std::log(final_value(solver.solve({horizon}, {.steps = 1}))(0, 0)) / -2;
  };
  EXPECT_NEAR(exponent(1), 1.2, 1e-6);
  height = 200;
  EXPECT_NEAR(exponent(1), 1.4, 1e-6);

  model.equation.final_time = 1;
  model.equation.A_terms = {.matrices = {model.A}, .table = {{0, 0}, {1, 1e-9}, {2, 1}}};
  solver = Solver(Problem(model.equation));
  EXPECT_NEAR(exponent(1), 1, 1e-6);
  EXPECT_NEAR(exponent(2), 2.5, 1e-6);
  EXPECT_THROW(exponent(3), InputError);
}

TEST(Solver, WeighsOutputsThatItsCheckpointLeftOut) {
  test::DenseSystem system = mild_system();
  system.Q = {{1, 0}, {0, 0}};
  const test::DistributedSystem model(system);
  const test::ScratchFolder folder;
  Options options{.steps = 2};
  options.checkpoint = folder / "state.h5";
  solve(Problem(model.equation), options);
  options.resume = true;
  Solver solver{Problem(model.equation)};
  solver.solve({}, options);
  system.Q = identity(2);
  EXPECT_LT(error_at_the_end(solver.solve({.Q = system.Q}, {.steps = 2}), system), 1e-6);
}

}  // namespace
}  // namespace pdre
