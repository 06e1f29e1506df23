#pragma once

// A small plant with a controller: its stability, cost, norm and margins. Nothing here
// communicates, and all throws Breakdown.

#include <span>

#include "dense/modes.hpp"
#include "lqg/weighted_plant.hpp"

namespace pdre {

/// A system in continuous time, or the bilinear image of one that steps. That has the same
/// Gramians, and the same frequency response with the Nyquist frequency at ∞.
class SchurSystem {
 public:
  struct Range {
    int first, count;
  };
  /// The response at each frequency, as in Modes::transfer. The last may be ∞. It refers to the
  /// system.
  using Response = std::function<std::vector<Matrix>(std::span<const double>)>;

  SchurSystem(StateSpace system, const TimeScale& time);

  /// The largest real part of an exponent.
  double growth_rate() const;
  /// By more than rounding.
  bool stable() const;
  /// A factor of the Gramian of these inputs, if it is stable.
  Matrix gramian_factor(Range inputs) const;
  Response response(Range outputs, Range inputs) const;
  /// From 0 to ∞, and so close that a response is smooth from one to the next.
  std::vector<double> frequencies() const;
  /// The frequency that stands for this one of the plant, and the lowest that this stands for.
  double image_of(double frequency) const;
  double preimage_of(double frequency) const;
  double period() const { return time_.period; }
  const Modes& modes() const { return modes_; }

 private:
  TimeScale time_;
  StateSpace system_;
  Modes modes_;
};

struct Margins {
  double modulus = 0, lower_gain = 0, upper_gain = kInfinity, phase = kInfinity;
};

class FeedbackLoop {
 public:
  FeedbackLoop(const WeightedPlant& plant, const StateSpace& controller);

  const SchurSystem& system() const { return system_; }
  /// The mean of ‖z‖², without white noise that the plant passes to z. Infinite if not stable.
  double cost() const;
  /// The H∞ norm from w to z. It may stop at any value above `enough`.
  double peak_gain(double enough = kInfinity) const;
  /// At the plant's input, if it is stable.
  Margins margins() const;
  /// From an error in y to u.
  SchurSystem::Response control_sensitivity() const;

 private:
  FeedbackLoop(const WeightedPlant& plant, const StateSpace& controller, StateSpace loop);

  // The inputs are w and errors in u and y, and the outputs are z and u.
  SchurSystem::Range w_, input_error_, sensor_error_, z_, u_;
  Matrix states_to_z_;
  double direct_cost_;
  SchurSystem system_;
};

/// The response of a plant in continuous time at a few frequencies. It rules out a controller
/// without the Schur form of their loop.
class PlantSamples {
 public:
  PlantSamples(const WeightedPlant& plant, std::vector<double> frequencies);

  /// Whether the gain from w to z is above the limit at one of the frequencies.
  bool exceed(const StateSpace& controller, double limit) const;

 private:
  TimeScale time_;
  std::vector<double> frequencies_;
  std::vector<Matrix> zw_, zu_, yw_, yu_;
};

}  // namespace pdre
