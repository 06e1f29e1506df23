#include "dense/balancing.hpp"

#include <cmath>

#include "dense/factor.hpp"

namespace pdre {

BalancedStates balance_factors(View observable, View reachable) {
  constexpr double kNoise = 100 * kEpsilon;
  const Svd parts = svd(tr(observable) * reachable);
  BalancedStates states;
  std::vector<double> scales;
  for (const double value : parts.values) {
    if (!(value > kNoise * parts.values.front())) break;
    states.values.push_back(value);
    scales.push_back(1 / std::sqrt(value));
  }
  const int count = static_cast<int>(scales.size());
  states.left = observable * columns(parts.u, 0, count);
  states.right = reachable * columns(parts.v, 0, count);
  scale_columns(states.left, scales);
  scale_columns(states.right, scales);
  return states;
}

}  // namespace pdre
