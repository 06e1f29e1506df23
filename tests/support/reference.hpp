#pragma once

// Small problems held whole by every rank, and their solution by plain Runge–Kutta steps on the
// full equation, which shares nothing with the solvers.

#include <vector>

#include "dense/algebra.hpp"
#include "linalg/block.hpp"
#include "pdre/problem.hpp"
#include "pdre/solution.hpp"
#include "reduced/dynamics.hpp"

namespace pdre::test {

/// Empty matrices take their defaults.
struct DenseSystem {
  Matrix A, B, C;
  Matrix E = {}, Z0 = {}, Q = {}, R = {}, N = {}, D = {};
  double final_time = 1;
};

/// Standard normal entries.
Matrix random_matrix(int rows, int cols, unsigned seed);

/// Central differences for u'' − speed·u' on (0, 1), with random B, C and Z0 of two columns.
DenseSystem convection_diffusion(int n, double speed, unsigned seed);

/// X at each of the ascending times, to about 1e-11, by step doubling.
std::vector<Matrix> reference_solution(const DenseSystem& system, const std::vector<double>& times);

/// What the dynamics under test give at the times.
std::vector<Matrix> values_of(const Dynamics& dynamics, const ReducedEquation& equation,
                              const std::vector<double>& times, const IntegrationHints& hints = {});

double relative_error(View found, View wanted);

/// Collective. On three or more ranks, rank 1 gets no rows.
Layout test_layout(int n, MPI_Comm comm = PETSC_COMM_WORLD);
Block distribute(View whole, const Layout& layout);
Matrix gather(const Block& x);
Matrix gather(Mat a);
/// The whole X(T).
Matrix final_value(const Solution& solution);
Handle<Mat> sparse_mat(View whole, const Layout& layout);

/// Collective. The system as PETSc matrices in the test layout.
struct DistributedSystem {
  explicit DistributedSystem(const DenseSystem& system, MPI_Comm comm = PETSC_COMM_WORLD);

  Layout layout;
  Handle<Mat> A, E, B, Ct, Z0;
  Equation equation;
};

/// Entries of the options database that last as long as this does: "-dre_pc_type ilu".
class ScopedOptions {
 public:
  explicit ScopedOptions(const char* options);
  ~ScopedOptions();

 private:
  PetscOptions database_ = nullptr;
};

}  // namespace pdre::test
