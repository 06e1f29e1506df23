#pragma once

#include "core/check.hpp"
#include "pdre/pdre.hpp"
#include "problem/evaluation.hpp"
#include "support/reference.hpp"

namespace pdre::test {

inline Solution solve_dense_system(const DenseSystem& system, const Options& options = {}) {
  return solve(Problem(DistributedSystem(system).equation), options);
}

/// Spread evenly, which on three ranks is not the layout of the systems.
inline Handle<Vec> make_vector(const Matrix& column) {
  Handle<Vec> vector;
  check(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, column.rows(), vector.out()));
  copy_column(distribute(column, test_layout(column.rows())), vector);
  return vector;
}

inline DenseSystem scalar_system() { return {.A = {{-1}}, .B = {{1}}, .C = {{1}}}; }

/// Everything at once: a nonsymmetric E, Z0, both weights, a cross weight and a feedthrough.
inline DenseSystem coupled_system(int n = 16) {
  DenseSystem system = convection_diffusion(n, 5, 1);
  scale(system.A, 0.03);
  system.C = random_matrix(3, n, 2);
  system.E = identity(n) + 0.3 / std::sqrt(n) * random_matrix(n, n, 3);
  system.Q = {{2, 0.5, 0}, {0.5, 1, 0}, {0, 0, 3}};
  system.R = {{1, 0.2}, {0.2, 0.5}};
  system.N = 0.1 * random_matrix(3, 2, 4);
  system.D = 0.5 * random_matrix(3, 2, 5);
  return system;
}

}  // namespace pdre::test
