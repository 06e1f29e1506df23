#include "solvers/projection/error_source.hpp"

namespace pdre {

Start Start::after(const Samples& samples, const Accuracy& accuracy) {
  Start start{{samples.truncation, accuracy.step_rtol}};
  if (!samples.solved()) return start;
  const Matrix& frame = samples.projection.frame;
  const Symmetric& last = samples.values.back();
  start.settings.gain_size = samples.peak_gain();
  start.guess = frame.empty() ? last : last.in_basis(tr(frame));
  return start;
}

Samples Trial::sample(Projection projection, const std::vector<double>& at, const Start& start,
                      int variant) const {
  const int k = projection.size();
  const bool guessed = start.guess.size() > 0 && start.guess.size() <= k;
  const Symmetric guess = !guessed || projection.frame.empty()
                              ? start.guess
                              : start.guess.leading(k).in_basis(projection.frame);
  return take_samples(std::move(projection), *dynamics, at, accuracy.rtol,
                      {.truncation = start.settings.truncation,
                       .variant = variant,
                       .guess = guessed ? &guess : nullptr,
                       .step_rtol = start.settings.step_rtol,
                       .gain_size = start.settings.gain_size,
                       .later_step = accuracy.first_stored_time});
}

void Trial::follow_current() {
  if (smaller.solved()) smaller = sample(project_smaller(0), times);
  perturbed.reset();
  ++serial;
}

}  // namespace pdre
