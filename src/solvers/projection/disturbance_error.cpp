#include "solvers/projection/disturbance_error.hpp"

#include <algorithm>
#include <cmath>

#include "solvers/projection/basis_error.hpp"

namespace pdre {

double DisturbanceError::error(const Trial& trial, const Accuracy& accuracy) const {
  const Samples &current = trial.current, &smaller = trial.smaller;
  const double inputs = norm(current.projection.model.Bw);
  if (inputs == 0 || trial.invariant || !current.solved() || !smaller.solved()) return 0;
  double change = 0, size = kUnderflow;
  for (std::size_t i = 0; i < current.times.size(); ++i) {
    const Sketch& sketch = current.sketches[i];
    const double rounding = accuracy.noise * sketch.size * inputs * inputs;
    change = std::max(change, norm(sketch.disturbed - smaller.sketches[i].disturbed));
    size = std::max({size, norm(sketch.disturbed), rounding / accuracy.rtol});
  }
  const double q = residual_at_rounding_level(current, 1)
                       ? 0
                       : std::ranges::max(current.residuals) / std::ranges::max(smaller.residuals);
  return safety_factor(std::max(q, change / size)) * change / size;
}

}  // namespace pdre
