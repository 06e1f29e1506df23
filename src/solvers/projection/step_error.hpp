#pragma once

#include "solvers/projection/error_source.hpp"

namespace pdre {

constexpr const char* kFaintGrowth =
    "as A varies, a state that the weights and X0 hardly see grows";

/// Why no basis and no steps can meet the tolerance, if a mode grows from too faint a start.
/// That begins with kFaintGrowth. Otherwise empty.
std::string growth_from_rounding(const Samples& samples, double rtol);

/// That of time steps which adapt: the change of the solution when they are shorter. It is far
/// above their tolerance where many add up, as in a lasting oscillation, and then it shortens them.
class StepError : public ErrorSource {
 public:
  bool measure(Trial& trial, const Assessment& so_far) override;
  double error(const Trial& trial, const Accuracy& /*accuracy*/) const override {
    return serial_ == trial.serial ? change_ : 0;
  }
  bool lasting() const override { return true; }

 private:
  int serial_ = -1;
  double change_ = 0;
};

}  // namespace pdre
