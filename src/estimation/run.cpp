#include "estimation/run.hpp"

#include <algorithm>
#include <cmath>

namespace pdre::estimation {
namespace {

Checkpoint checkpoint_of(const Filter& filter) {
  return {filter.taken(), filter.belief(), Evidence(0, filter.plant()->size() + 1)};
}

void append(Prediction& all, const Prediction& more) {
  all.means.insert(all.means.end(), more.means.begin(), more.means.end());
  all.deviations.insert(all.deviations.end(), more.deviations.begin(), more.deviations.end());
  all.log_likelihood += more.log_likelihood;
}

}  // namespace

Run::Run(FilterPair start, const Log& log, bool smooth, double largest_error)
    : pair(std::move(start)), smooth(smooth) {
  const SampledPlant &plant = *pair.filter().plant(), &other = *pair.smaller().plant();
  const int longest = plant.strides.back().length;
  const int spacing = longest * static_cast<int>(std::ceil(std::sqrt(log.samples) / longest));
  std::vector<Checkpoint> of_smaller;
  while (pair.filter().taken() < log.samples) {
    append(prediction, pair.advance(log, log.samples));
    const int taken = pair.filter().taken();
    if (taken >= longest && pair.error() > largest_error) return;
    if (taken > longest && taken % spacing != 0 && taken < log.samples) continue;
    checkpoints.push_back(checkpoint_of(pair.filter()));
    if (smooth) of_smaller.push_back(checkpoint_of(pair.smaller()));
  }
  // The smaller basis has no use for its evidence once it has been compared.
  Evidence evidence(0, other.size() + 1);
  for (auto i = std::ssize(of_smaller) - 2; i >= 0 && pair.error() <= largest_error; --i) {
    Checkpoint& here = checkpoints[i];
    const Checkpoint& next = checkpoints[i + 1];
    here.evidence = evidence_from(plant, log, here.taken, next.taken, next.evidence);
    evidence = evidence_from(other, log, here.taken, next.taken, std::move(evidence));
    pair.compare(smoothed(here.filtered, here.evidence),
                 smoothed(of_smaller[i].filtered, evidence));
  }
}

Belief Run::at(int sample, const Log& log) const {
  const int taken = sample + 1;
  const auto next = std::ranges::lower_bound(checkpoints, taken, {}, &Checkpoint::taken);
  const Checkpoint& last = next->taken == taken ? *next : *(next - 1);
  Filter filter(pair.filter().plant(), last.filtered, last.taken);
  while (filter.taken() < taken) filter.advance(log, taken);
  if (!smooth) return filter.belief();
  return smoothed(filter.belief(),
                  evidence_from(*filter.plant(), log, taken, next->taken, next->evidence));
}

}  // namespace pdre::estimation
