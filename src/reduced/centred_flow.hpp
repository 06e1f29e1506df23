#pragma once

#include <vector>

#include "reduced/flow_map.hpp"

namespace pdre {

/// Many repetitions of a FlowMap whose F grows too much to be doubled, by maps for Y − centre.
/// Their F is the closed loop at the centre, which is stable once the feedback has caught the
/// unstable modes. Throws Breakdown.
class CentredFlow {
 public:
  /// The centre is z zᵀ.
  CentredFlow(const FlowMap& map, const Matrix& z);

  /// Applies the map to z zᵀ the largest power of two times that is safe and at most `most`.
  /// Returns that number, which may be 0.
  double advance(Matrix& z, double most);
  /// The work so far, in applications of a FlowMap.
  double operations() const { return operations_; }

 private:
  /// Q is indefinite, so nothing is factored.
  struct Map {
    Matrix F, G, Q;
  };

  void double_top();

  Matrix centre_;
  std::vector<Map> levels_;  ///< Level j repeats the map 2ʲ times.
  bool complete_ = false;
  double operations_ = 0;
};

}  // namespace pdre
