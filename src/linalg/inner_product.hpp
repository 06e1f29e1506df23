#pragma once

#include "linalg/block.hpp"

namespace pdre {

class Operator;

/// The inner product xᵀMy in which a basis is orthonormal. Projection on it tests the equation with
/// E⁻¹MV, so that VᵀM𝒜V = Vᵀ(M E⁻ᵀ)AᵀV. The maps are collective.
struct InnerProduct {
  /// x ↦ M x. Empty if M = I.
  BlockMap metric;
  /// b ↦ M E⁻ᵀb.
  std::function<Block(Block)> tested;
  /// Its transpose, x ↦ E⁻¹M x. Empty if that would take a solve with E.
  std::function<Block(Block)> test_vectors;
  /// The size of M's diagonal, one column. No columns if M = I.
  Block diagonal;
  /// The inverse of the transpose of `tested`, x ↦ M⁻¹E x: the column whose test vector is the
  /// state x. Empty if that would take a solve that is not at hand.
  BlockMap of_state = {};
  /// The projection on the subspace that 𝒜 acts on. Empty if that is the whole space.
  BlockMap restriction = {};
  /// In place of `diagonal`, if that misjudges smooth vectors by many decades.
  Block smooth_diagonal = {};

  /// Random columns in which each slow mode has a weight of the order of 1.
  Block probes(const Layout& layout, int count, int seed) const;
  Block weighted(const Block& x) const { return metric ? metric(x) : x; }
};

/// For E = I: M is diagonal. No columns stand for M = I.
InnerProduct diagonal_product(Block weights);

/// For a symmetric positive definite E: M = E, which keeps the symmetry and dissipativity of A.
InnerProduct mass_product(const Operator& pair, Block diagonal);

/// For any other E: M is diagonal, and each projection takes a solve.
InnerProduct general_product(Operator& pair, Block weights);

}  // namespace pdre
