#pragma once

#include "lqg/balancing.hpp"

namespace pdre {

/// The two Riccati solutions, each as accurate as an order needs. The controller of an order does
/// not depend on what was asked before, so one that is suggested comes out the same in another run.
class Designer {
 public:
  /// Collective. The regulator's problem and the filter's. Throws SolveError unless both converge.
  Designer(Problem control, Problem dual, Options options);

  /// Collective. By the design's order or tolerance, but with no more states than are resolved.
  Controller controller(const LqgDesign& design);

  const Plant& plant() const { return plant_; }
  /// Of the larger Krylov space of the first two solves.
  int columns() const { return columns_; }

 private:
  const Balancing& balancing(std::size_t level);

  Problem control_, dual_;
  Options options_;
  Solution regulator_, filter_;  ///< The most accurate so far.
  int columns_;
  Plant plant_;
  std::vector<Balancing> balancings_;  ///< Ever more accurate.
};

}  // namespace pdre
