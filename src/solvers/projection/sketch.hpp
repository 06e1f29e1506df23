#pragma once

// Errors of X = V Y Vᵀ and of its gain in the user's own coordinates, without work of size n.
// Nothing here communicates.

#include "problem/solution_data.hpp"

namespace pdre {

/// X, X B and the gain Kᵀ = EᵀX B R⁻¹ at one time, with the RowSketch S applied to their long
/// sides.
struct Sketch {
  Matrix x;
  Matrix xb;
  Matrix gain;
  /// ‖Y‖, roughly, and ‖Y VᵀB‖ / (‖Y‖ ‖VᵀB‖). Rounding errors in Y reach the gain divided by that.
  double size = 0;
  double visibility = 1;
  bool holds_x = true;  ///< As in Projection.
  /// These two go with a Gain, which then stands for X B too. The cost matrix is EᵀX E: the E of a
  /// time step is no mass matrix, and may amplify an error of X by any factor.
  Matrix cost = {};
  double sensitivity = 1;
};

/// The problem as seen from the leading columns of a basis.
struct Projection {
  ReducedModel model;      ///< Without a compression.
  Matrix state_sketch;     ///< S V.
  Matrix gain_sketch;      ///< S EᵀV.
  Matrix defect;           ///< Arnoldi::defect_sketch. No rows if the basis is invariant.
  Variation defect_terms;  ///< What the terms of A add to it.
  /// If false, only X B and the gain count. The residual then counts on the states V·reach alone,
  /// and has the term `source_defect` of the weight beside defect·Y.
  bool holds_x = true;
  Matrix reach, source_defect;
  Matrix reach_after;  ///< Where X acts on those states: for a discrete model, a step later.
  Matrix input_scaling;
  Rounding rounding = Rounding::normwise;
  double rounding_size = 1;  ///< As a multiple of the usual errors.
  Sketch initial;            ///< Of X0 itself.

  /// ‖B‖ and ‖B R⁻¹‖ in the norm that is dual to the inner product.
  double input_norm = 0, gain_input_norm = 0;
  /// The modes that the basis leaves out: their least rate, and their weights in the equation.
  struct LeftOut {
    double rate = kInfinity, initial = 0, inputs = 0;
    /// For their part c of the weighted E⁻ᵀCᵀ: the sketches of c and Eᵀc, and cᵀB.
    Matrix state = {}, gain = {}, seen = {};
  } left_out;

  int size() const { return model.equation.size(); }
  /// The norm of the residual outside the basis.
  double residual(const Symmetric& y, double time) const;
  Matrix defect_at(double time) const;
  /// What sketches need of the same on the basis V p.
  Projection in_basis(View p) const;
};

/// About ‖Y‖, from a few products.
double probed_norm(const Symmetric& y);

Sketch sketch_of(const Value& y, const Projection& projection);

/// The norms of the parts of a Sketch, or what stands in for them.
struct Sizes {
  double x = 0;
  double xb = 0;
  double gain = 0;
  double cost = 0;
};
Sizes sizes_of(const Sketch& sketch, const Sizes& floors = {});

/// The largest distance between two Sketches, each part relative to its size in the first or to its
/// floor.
double relative_error(const Sketch& reference, const Sketch& other, const Sizes& floors = {});

}  // namespace pdre
