#pragma once

#include "linalg/operator.hpp"

namespace pdre {

/// Turns solutions for a matrix M into those for M − F Bᵀ, by the Sherman–Morrison–Woodbury
/// formula. Tall matrices are given by this rank's rows. Collective.
class Woodbury {
 public:
  /// `solved_gain` is M⁻¹F. Throws SingularShift if M − F Bᵀ is singular.
  Woodbury(MPI_Comm comm, View solved_gain, Matrix B);

  Matrix corrected(Matrix solution) const;

 private:
  Matrix b_transposed_times(View x) const;

  MPI_Comm comm_;
  Matrix B_;
  Matrix update_;
};

}  // namespace pdre
