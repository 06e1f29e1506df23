#include "lqr/step_gains.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"

namespace pdre {

Matrix StepGains::at(double t) {
  // Reaching a stretch costs about as much as a few dozen steps.
  constexpr long kStretch = 256;
  const double period = solution_.axis.period;
  const long step = std::lround(t / period), last = std::lround(solution_.times.back() / period);
  const int k = solution_.V.cols();
  if (step < first_ || step >= end_) {
    const long first = step - step % kStretch, end = std::min(first + kStretch, last + 1);
    gains_ = from_root(comm_, [&] {
      std::vector<double> times;
      for (long i = first; i < end; ++i) times.push_back(static_cast<double>(i) * period);
      const ReducedModel& model = *solution_.model;
      const auto integration = solution_.dynamics()->integrate(model.equation, times, {});
      Matrix gains(solution_.VtB.cols(), static_cast<int>(end - first) * k);
      for (int i = 0; i < end - first; ++i)
        assign(gains, 0, i * k, tr(integration->next().gain.value().value) * model.compression);
      return gains;
    });
    first_ = first;
    end_ = end;
  }
  return copy(columns(gains_, static_cast<int>(step - first_) * k, k));
}

}  // namespace pdre
