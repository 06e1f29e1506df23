#pragma once

#include "linalg/orthonormal_basis.hpp"
#include "linalg/row_sketch.hpp"
#include "solvers/projection/sketch.hpp"
#include "solvers/solver.hpp"

namespace pdre {

/// B, Cᵀ, Z0 and their terms on a growing basis, with its sketches: all of a Projection but A.
class ProjectedPorts {
 public:
  /// Collective. The basis and the task must outlive this. The first `start_width` columns of the
  /// basis hold E⁻ᵀCᵀ and Z0, as far as they have a weight.
  ProjectedPorts(const Task& task, const OrthonormalBasis& basis, const InnerProduct& product,
                 int start_width);

  /// Collective. Completes any small operator on so many leading columns. The result does not
  /// communicate, and outlives this.
  std::function<Projection(SmallOperator)> on(int columns);

  const RowSketch& sketch() const { return sketch_; }
  /// What spares the next solve on the same basis a pass over it.
  void keep(SavedState& state) const { state.values["projected_ports"] = known_; }

 private:
  void measure_data();
  void project(int columns);

  const Task& task_;
  const OrthonormalBasis& basis_;
  const InnerProduct& product_;
  RowSketch sketch_;
  /// [B, its terms, Bw, M E⁻ᵀCᵀ, its terms, M Z0], the last three less their part in the first
  /// columns, which has the coordinates `start_`.
  Block data_;
  Matrix start_;
  Matrix known_;       ///< A column for each of V: the sketches of V and EᵀV, and data_ᵀV.
  Projection common_;  ///< The parts that no basis changes.
};

}  // namespace pdre
