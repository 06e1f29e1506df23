#include "solvers/stepping/step_choice.hpp"

#include <algorithm>
#include <cmath>

namespace pdre::stepping {
namespace {

// As in the schedule, a step may be too long by rounding.
double steps_in(double length, double dt) { return std::ceil(length / dt * (1 - 1e-9)); }

}  // namespace

ChosenSteps ChosenSteps::coarsest(const std::vector<double>& times) {
  ChosenSteps steps{times, {}};
  for (std::size_t i = 1; i < times.size(); ++i) steps.dt.push_back(times[i] - times[i - 1]);
  return steps;
}

ChosenSteps ChosenSteps::at_times(const std::vector<double>& other) const {
  ChosenSteps steps{other, {}};
  for (std::size_t i = 1; i < other.size(); ++i) {
    const double middle = (other[i - 1] + other[i]) / 2;
    const auto end = std::lower_bound(times.begin() + 1, times.end() - 1, middle);
    steps.dt.push_back(dt.at(end - times.begin() - 1));
  }
  return steps;
}

ChosenSteps ChosenSteps::refined(const std::vector<double>& excess, int order) const {
  ChosenSteps steps = *this;
  double largest = 1;
  for (std::size_t i = dt.size(); i > 0; --i) {
    largest = std::max(largest, excess.at(i));
    const double length = times[i] - times[i - 1];
    const double count = steps_in(length, dt[i - 1]) * std::pow(largest, 1.0 / order);
    steps.dt[i - 1] = length / std::ceil(count);
  }
  return steps;
}

double ChosenSteps::count(BdfSettings settings, double most) const {
  double equal_steps = 0;
  for (std::size_t i = 0; i < dt.size(); ++i)
    equal_steps += steps_in(times[i + 1] - times[i], dt[i]);
  if (equal_steps > most) return equal_steps;
  settings.interval_dt = dt;
  return static_cast<double>(bdf_schedule(settings, times).size());
}

}  // namespace pdre::stepping
