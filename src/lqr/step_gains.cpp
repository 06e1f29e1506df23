#include "lqr/step_gains.hpp"

#include <cmath>

namespace pdre {

const Matrix& StepGains::at(double t) {
  // Reaching a stretch costs about as much as a few dozen steps.
  constexpr long kStretch = 256;
  const double period = solution_.axis.period;
  const long step = std::lround(t / period), last = std::lround(solution_.times.back() / period);
  if (step < first_ || step >= first_ + std::ssize(gains_)) {
    first_ = step - step % kStretch;
    std::vector<double> times;
    for (long i = first_; i < first_ + kStretch && i <= last; ++i)
      times.push_back(static_cast<double>(i) * period);
    const ReducedModel& model = *solution_.model;
    const auto integration = solution_.dynamics()->integrate(model.equation, times, {});
    gains_.resize(times.size());
    for (Matrix& gain : gains_)
      gain = tr(integration->next().gain.value().value) * model.compression;
  }
  return gains_.at(step - first_);
}

}  // namespace pdre
