#pragma once

#include "solvers/projection/subspace.hpp"

namespace pdre {

/// A, its terms and the weights on the whole state, on a basis that is no Krylov space. All
/// functions but the accessors and `small` are collective.
///
/// The equation is tested with the basis itself. If some rates lie far above the others, it is
/// first multiplied by the resolvent for a pole between them, so that A enters through solves
/// alone.
class ProjectedTerms {
 public:
  /// The task, the basis and the sketch must outlive this.
  ProjectedTerms(const Task& task, const Rates& rates, const OrthonormalBasis& basis,
                 const RowSketch& sketch);

  /// The terms in their order: A, those that vary, the running weight and the terminal one.
  int count() const { return static_cast<int>(terms_.size()); }
  int size() const { return terms_.front().inside.rows(); }
  /// kInfinity if the basis is its own test.
  double pole() const { return pole_; }

  /// Projects them on the columns that the basis has gained.
  void update();
  /// Finds the errors of their entries, which the variants of `small` then have.
  void measure_rounding();
  bool depends_on_resolution() const;

  /// The terms in the coordinates of a SmallOperator. Each has a sketch of what it leaves outside
  /// the basis, which for a weight acts on the reduced state.
  struct Small {
    SmallOperator a;
    /// For each term; a weight as its factor, which has no columns if there is none.
    std::vector<Matrix> inside, outside;
    Matrix to_tests;  ///< The transposed map from a reduced state to the test vectors.
  };
  /// For so many leading columns. Throws Breakdown.
  Small small(int columns, Resolution resolution) const;

  /// Where each term acts, in the coordinates of V or of the test vectors, and what the projection
  /// makes of their sum.
  struct Combination {
    std::vector<Matrix> arguments;
    Matrix projected;
  };
  /// (𝒜 − σ)⁻¹ times its residual, but for a part in the basis, for each pole and combination, side
  /// by side.
  /// `of_states` takes the model itself in place of its transpose, and gives states.
  Block corrections(const Round& round, const std::vector<Combination>& combinations,
                    bool of_states) const;

 private:
  struct Term {
    /// As forces: its transpose times a column or, if there is no adjoint, itself times a state.
    BlockMap image, adjoint;
    Matrix inside = {};
    Matrix sketch{RowSketch::kRows, 0};
    double entry_error = 0;  ///< Of `inside`, if that is more than its own rounding.
  };

  Block tested(Block forces) const;
  Block test_vectors(const Block& v) const;
  Block states_of(const Block& v) const;
  Matrix local_sketch(Block weighted) const;
  void border(int first, int width);

  const Task& task_;
  const InnerProduct& product_;
  const OrthonormalBasis& basis_;
  const RowSketch& sketch_;
  double pole_, fastest_rate_;
  std::vector<Term> terms_;  ///< With a finite pole the first is E.
  Matrix basis_sketch_{RowSketch::kRows, 0};
  int measured_ = 0;  ///< The size at which the entries' errors were found.
};

}  // namespace pdre
