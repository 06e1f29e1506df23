#pragma once

// Errors of X = V Y Vᵀ and of its gain in the user's own coordinates, without work of size n.
// Nothing here communicates.

#include "krylov/small_operator.hpp"
#include "problem/solution_data.hpp"
#include "solvers/projection/target.hpp"

namespace pdre {

/// Below this a number has begun to underflow, and stands for zero.
constexpr double kUnderflow = 1e-270;

/// X, X B and the gain Kᵀ = EᵀX B R⁻¹ at one time, with the RowSketch S applied to their long
/// sides. What the Target does not cover is empty.
struct Sketch {
  Matrix x;
  Matrix xb;
  Matrix gain;
  /// ‖Y‖, roughly, and ‖Y VᵀB‖ / (‖Y‖ ‖VᵀB‖). Rounding errors in Y reach the gain divided by that.
  double size = 0;
  double visibility = 1;
  /// These two go with a Gain, which then stands for X B too. The cost matrix is EᵀX E: the E of a
  /// time step is no mass matrix, and may amplify an error of X by any factor.
  Matrix cost = {};
  double sensitivity = 1;
  Matrix disturbed = {};  ///< BwᵀX Bw, if there is a Bw.
};

/// The problem as seen from the leading columns of a basis, in the frame of its SmallOperator.
struct Projection {
  ReducedModel model;  ///< Without a compression.
  Matrix frame;
  Matrix state_sketch;  ///< S V.
  Matrix gain_sketch;   ///< S EᵀV.
  Defect defect;
  Variation defect_terms;  ///< What the terms of A add to its rows.
  /// If set, the residual counts on these states alone.
  struct Reach {
    Matrix states;
    Matrix after;   ///< Where X acts on them: for a discrete model, a step later.
    Matrix source;  ///< What the weight on the whole state adds to the residual there.
  };
  std::optional<Reach> reach;
  const Target* target = &whole_solution();
  Matrix input_scaling;
  Rounding rounding = Rounding::normwise;
  double slow_scale = 0, solve_error = 0;  ///< As in SmallOperator.
  Sketch initial;                          ///< Of X0 itself.
  /// ‖B‖ and ‖B R⁻¹‖ in the norm that is dual to the inner product.
  double input_norm = 0, gain_input_norm = 0;
  double disturbance_norm = 0;  ///< The same of a game's Bw/γ.

  int size() const { return model.equation.size(); }
  /// The transposed residual outside the basis, in the rows of the defect, and its norm.
  Matrix residual_of(const Symmetric& y, double time) const;
  double residual(const Symmetric& y, double time) const { return norm(residual_of(y, time)); }
  /// The basis has turned out to make no error.
  void drop_defect();
  /// The coordinates in the basis itself.
  Matrix from_frame(View c) const { return frame.empty() ? copy(c) : frame * c; }
  /// What sketches need of the same on the basis V p.
  Projection in_basis(View p) const;
};

/// About ‖Y‖, from a few products.
double probed_norm(const Symmetric& y);

/// pᵀY p for the Values of one Integration, in their order. It follows their increments, and has
/// them too from the second on.
class Follower {
 public:
  explicit Follower(Matrix p = {}) : p_(std::move(p)) {}
  Value operator()(const Value& y);

 private:
  Matrix p_;
  std::optional<Matrix> lasting_;  ///< The last one without its transient, if it had an increment.
};

Sketch sketch_of(const Value& y, const Projection& projection);
/// The same, given Sketch::x.
Sketch sketch_of(const Value& y, const Projection& projection, Matrix x);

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
