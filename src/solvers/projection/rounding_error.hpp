#pragma once

#include "solvers/projection/error_source.hpp"

namespace pdre {

/// What rounding and inexact solves do: the change of the solution when they take other values.
class RoundingError : public ErrorSource {
 public:
  bool measure(Trial& trial, const Assessment& so_far) override;
  double error(const Trial& trial, const Accuracy& accuracy) const override;
  bool lasting() const override { return true; }

 private:
  int serial_ = -1;
  std::vector<Samples> perturbed_;
  /// The last size and number of times at which it was far below the tolerance.
  std::pair<int, std::size_t> harmless_at_;
};

}  // namespace pdre
