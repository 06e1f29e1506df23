#pragma once

#include "solvers/projection/error_source.hpp"

namespace pdre {

/// The trial's solution at its first times, with the rounding errors of this variant.
Samples perturbed(const Trial& trial, Start start, Perturbation perturbation, int variant);

/// What rounding and inexact solves do: the change of the solution when they take other values.
class RoundingError : public ErrorSource {
 public:
  bool measure(Trial& trial, const Assessment& so_far) override;
  double error(const Trial& trial, const Accuracy& accuracy) const override;
  bool lasting() const override { return true; }

  /// What `measure` is likely to need of a nearly final basis with so many columns, after this one.
  Perturbation expected(const Trial& last, int columns) const;

 private:
  struct Measurement {
    int columns;
    std::size_t times;
    double error, bound;
  };

  bool still_harmless(const Trial& trial, int columns) const;

  int serial_ = -1;
  std::vector<Samples> perturbed_;
  std::optional<Measurement> last_;
};

}  // namespace pdre
