#include "solvers/projection/error_source.hpp"

namespace pdre {

Samples Trial::sample(Projection projection, const std::vector<double>& at, int variant) const {
  std::optional<Symmetric> guess;
  if (current.solved() && current.projection.size() <= projection.size())
    guess = projection.carried(current.values.back(), current.projection);
  return take_samples(std::move(projection), *dynamics, at, accuracy.rtol,
                      {.truncation = variant > 0 ? Truncation::careful : current.truncation,
                       .variant = variant,
                       .guess = guess ? &*guess : nullptr,
                       .step_rtol = accuracy.step_rtol,
                       .gain_size = current.solved() ? current.peak_gain() : 0},
                      current.harmless_amplification);
}

void Trial::follow_current() {
  if (smaller.solved()) smaller = sample(smaller.projection, times);
  ++serial;
}

}  // namespace pdre
