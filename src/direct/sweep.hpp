#pragma once

#include <optional>
#include <vector>

#include "dense/algebra.hpp"
#include "direct/supernodal.hpp"

namespace pdre {

/// A sparse matrix as P A S Q = L U, with permutations P and Q and a diagonal S. The unknowns of a
/// boundary come last, and are not eliminated: L and Uᵀ have no columns for them.
struct SparseFactors {
  Supernodal lower;
  std::optional<Supernodal> upper_transposed;  ///< Nothing if U = Lᵀ.
  std::vector<int> row_position;               ///< Of each row of A, in L.
  std::vector<int> column_position;            ///< Of each column of A, in U.
  std::vector<double> column_scale;
  std::vector<int> boundary = {};
  Matrix schur_complement = {};  ///< What is left of A on the boundary, in the order of that list.
};

enum class Instructions { portable, best };

constexpr int kColumnsOfSweep = 8;

/// The first half of a solve, for up to so many columns. b has the last rows of the right-hand
/// side, and any others are zero. Returns the right-hand side of the Schur complement. `work` grows
/// as needed, and carries the rest to the second half.
Matrix sweep_forward(const SparseFactors& factors, View b, LargeArray<double>& work,
                     Instructions instructions = Instructions::best);

/// The last `rows` of the solution, from its values on the boundary.
void sweep_backward(const SparseFactors& factors, View on_boundary, double* x, int rows,
                    int x_stride, LargeArray<double>& work,
                    Instructions instructions = Instructions::best);

}  // namespace pdre
