#pragma once

#include "linalg/ldlt.hpp"
#include "problem/solution_data.hpp"

namespace pdre::stepping {

/// X at the stored times so far, on one basis that grows with them. All functions are collective.
struct Snapshots {
  Span basis;
  Series cores;                ///< On rank 0. Each is as large as the basis was at its time.
  std::vector<double> times;   ///< One for each of the cores,
  std::vector<double> units;   ///< with the size against which its error counts,
  std::vector<double> errors;  ///< and its relative error, time stepping apart.

  explicit Snapshots(const Block& orthonormal) : basis(orthonormal) {}

  /// Adds an X with this absolute error, and loses at most `rtol`·`unit` more.
  void add(double time, const Ldlt& X, double unit, double error, double rtol);

  double largest_error() const;

  /// Sets V, Y and the error estimate, with the fewest columns that lose at most `rtol` more.
  void write_to(SolutionData& solution, double rtol) const;
};

}  // namespace pdre::stepping
