#pragma once

#include <optional>
#include <vector>

#include "dense/algebra.hpp"
#include "direct/supernodal.hpp"

namespace pdre {

/// A sparse matrix as P A S Q = L U, with permutations P and Q and a diagonal S.
struct SparseFactors {
  Supernodal lower;
  std::optional<Supernodal> upper_transposed;  ///< Nothing if U = Lᵀ.
  std::vector<int> row_position;               ///< Of each row of A, in L.
  std::vector<int> column_position;            ///< Of each column of A, in U.
  std::vector<double> column_scale;
};

enum class Instructions { portable, best };

/// x = A⁻¹b. `work` grows as needed, and is worth keeping for the next call.
void sweep(const SparseFactors& factors, View b, double* x, int x_stride, LargeArray<double>& work,
           Instructions instructions = Instructions::best);

}  // namespace pdre
