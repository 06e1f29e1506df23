#include "reduced/bdf.hpp"

#include "reduced/bdf_stepper.hpp"

namespace pdre {

void integrate_by_bdf(const ReducedEquation& equation, const BdfSettings& settings,
                      const std::vector<double>& times,
                      const std::function<void(int, const Matrix&)>& visit) {
  const std::vector<BdfStep> steps = bdf_schedule(settings, times);
  const Matrix initial = outer(equation.Z0);
  visit(0, initial);
  BdfStepper stepper(equation, {initial});
  for (const BdfStep& step : steps) {
    stepper.take(step);
    if (step.stored >= 0) visit(step.stored, stepper.value());
  }
}

}  // namespace pdre
