#include "io/checkpoint/fingerprint.hpp"
#include "operators/make_operator.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "dense/factor.hpp"
#include "models/model.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

Fingerprint of_problem(const Problem& problem) {
  return fingerprint_of(problem.data(), *make_operator(problem.data().source, {}));
}

DenseSystem full_system(int n) {
  DenseSystem system = convection_diffusion(n, 10, 1);
  system.E = identity(n) + 0.01 / norm(system.A) * system.A;
  system.Q = {{2, 0.5}, {0.5, 1}};
  system.R = {{3, 1}, {1, 4}};
  system.N = 0.1 * random_matrix(2, 2, 2);
  system.D = random_matrix(2, 2, 3);
  return system;
}

Fingerprint print_of(const DenseSystem& system, MPI_Comm comm = PETSC_COMM_WORLD) {
  return of_problem(Problem(DistributedSystem(system, comm).equation));
}

std::string difference(const Fingerprint& a, const Fingerprint& b) {
  return first_difference(a, b).value_or("none");
}

TEST(Fingerprint, NoticesOneEntryChangedInItsNinthDigit) {
  const DenseSystem system = full_system(300);
  const Fingerprint original = print_of(system);
  const std::map<std::string, Matrix DenseSystem::*> parts{
      {"A", &DenseSystem::A}, {"E", &DenseSystem::E}, {"B", &DenseSystem::B},
      {"C", &DenseSystem::C}, {"Q", &DenseSystem::Q}, {"R", &DenseSystem::R},
      {"N", &DenseSystem::N}, {"D", &DenseSystem::D}, {"X0", &DenseSystem::Z0}};
  for (const auto& [name, part] : parts) {
    DenseSystem changed = system;
    Matrix& a = changed.*part;
    a(a.rows() - 1, a.cols() - 1) *= 1 + 1e-8;
    EXPECT_EQ(difference(print_of(changed), original), name);
  }
}

TEST(Fingerprint, NoticesAChangeInARowThatIsTinyBesideItsNeighbours) {
  DenseSystem system = convection_diffusion(300, 10, 1);
  for (int i = 0; i < 300; ++i) system.A(i, 151) *= 1e-20;
  const Fingerprint original = print_of(system);
  system.A(150, 151) *= 1 + 1e-8;
  EXPECT_EQ(difference(print_of(system), original), "A");
}

TEST(Fingerprint, NoticesTransposedAndMissingMatrices) {
  const DenseSystem system = full_system(20);
  DenseSystem transposed = system, no_mass = system, from_zero = system;
  transposed.A = copy(tr(system.A));
  no_mass.E = {};
  from_zero.Z0 = {};
  EXPECT_EQ(difference(print_of(transposed), print_of(system)), "A");
  EXPECT_EQ(difference(print_of(no_mass), print_of(system)), "E");
  EXPECT_EQ(difference(print_of(from_zero), print_of(system)), "X0");
}

TEST(Fingerprint, IgnoresRanksRoundingTheHorizonAndTheFormOfX0) {
  const DenseSystem system = full_system(200);
  DenseSystem same = system;
  same.final_time = 7;
  for (Matrix* a : {&same.A, &same.E, &same.B, &same.C}) {
    for (std::size_t i = 0; i < a->size(); ++i) a->data()[i] *= 1 + 1e-15 * std::sin(i);
  }
  same.Z0 = system.Z0 * tr(orthonormal_range(random_matrix(5, 2, 4), 0));
  const Fingerprint original = print_of(system, PETSC_COMM_SELF);
  EXPECT_EQ(difference(print_of(same), original), "none");

  DistributedSystem full(system);
  const Handle<Mat> x0 = sparse_mat(outer(system.Z0), full.layout);
  full.equation.Z0 = nullptr;
  full.equation.X0 = x0;
  EXPECT_EQ(difference(of_problem(Problem(full.equation)), original), "none");
}

TEST(Fingerprint, AllowsForTheSolvesInsideAMatrixFreeModel) {
  const auto heat = [](MPI_Comm comm, int seed) {
    const Model model = built_in_model(comm, {.name = "heat1d", .grid = 5000, .seed = seed});
    return of_problem(Problem(model.equation));
  };
  const Fingerprint original = heat(PETSC_COMM_SELF, 0);
  EXPECT_EQ(difference(heat(PETSC_COMM_WORLD, 0), original), "none");
  EXPECT_EQ(difference(heat(PETSC_COMM_WORLD, 1), original), "B");
}

}  // namespace
}  // namespace pdre::test
