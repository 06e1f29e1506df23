#include "solvers/projection/unreached_inputs.hpp"

#include <algorithm>
#include <cmath>

#include "solvers/projection/basis_error.hpp"

namespace pdre {

// Products spread from C a cell at a time, so the change of the gain says nothing of inputs further
// on, and all of the error of X may lie in their direction. A solve reaches whatever acts on C, if
// only faintly: that leaves the gain in doubt where it is below rounding without being zero. Where
// X is not covered, only the residual can tell.
double UnreachedInputError::error(const Trial& trial, const Accuracy& accuracy) const {
  const Samples& samples = trial.current;
  const Projection& projection = samples.projection;
  if (trial.invariant || !samples.solved() || !trial.smaller.solved() || projection.input_norm == 0)
    return 0;
  const ErrorFloors floors(samples, accuracy);
  const bool vanishes = ErrorFloors(samples, trial.accuracy).gain_vanishes();
  if (vanishes && samples.sketches.back().x.empty())
    return residual_at_rounding_level(samples, 100) ? 0 : 1;
  if (!trial.polynomial && !(vanishes && norm(projection.model.B) > 0)) return 0;
  const std::vector<double> factors = basis_estimate(trial, accuracy).factors;
  const double at_rounding = std::max(accuracy.rtol / accuracy.noise, 1.0);
  double worst = 0;
  for (std::size_t i = 0; i < samples.times.size(); ++i) {
    const Sketch& sketch = samples.sketches[i];
    const double of_x =
        factors[i] * relative_error(sketch, trial.smaller.sketches[i], {0, kInfinity, kInfinity});
    const double time = samples.times[i], error = of_x * sketch.size;
    if (!accuracy.counts(time)) continue;
    const double in_gain = vanishes ? kInfinity : floors.error_of_any(time, sketch, error);
    worst = std::max(worst, std::min(in_gain, at_rounding * of_x));
    if (!vanishes || !trial.polynomial || std::isinf(time)) continue;
    // Even a gain at rounding level may stop an X that has grown for long enough.
    const double share = std::max(of_x, kEpsilon);
    worst = std::max(worst, std::min(time * share * share * sketch.size * projection.input_norm *
                                         projection.gain_input_norm,
                                     1.0));
  }
  return worst;
}

// Such inputs are as much larger than what they do to the slow modes as the rates beyond the gap
// are. A slow Ritz vector that has not converged shows far less of that.
std::string inputs_lost_in_rounding(const Projection& projection, const Rates& rates, double rtol) {
  constexpr double kFarMore = 1e3;
  const ReducedEquation& equation = projection.model.equation;
  if (equation.graded_about == kInfinity || rates.fastest == rates.bulk ||
      kEpsilon * rates.fastest <= rtol * equation.graded_about)
    return {};
  int slow = 0;
  while (slow < equation.size() && std::abs(equation.A(slow, slow)) <= 10 * equation.graded_about)
    ++slow;
  int fast = slow;
  while (fast < equation.size() && std::abs(equation.A(fast, fast)) <= 10 * rates.bulk) ++fast;
  if (slow == 0 || norm(rows(equation.B, fast, equation.size() - fast)) <=
                       kFarMore * norm(rows(equation.B, 0, slow)))
    return {};
  return "the inputs (for a filter, the outputs) act far more on very fast modes than on the slow "
         "ones, so rounding errors decide the gain. If they set boundary values through a "
         "penalty, take a smaller one, or make those rows constraints by zeroing them in E";
}

}  // namespace pdre
