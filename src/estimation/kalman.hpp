#pragma once

// The Kalman filter and smoother of a SampledPlant. Nothing here communicates, and whatever
// computes throws Breakdown on an overflow.

#include <memory>

#include "estimation/sampled_plant.hpp"

namespace pdre::estimation {

/// The samples, one after the other.
struct Log {
  int output_count = 0, input_count = 0, samples = 0;
  std::vector<double> outputs = {};  ///< Less D u. NaN if missing.
  std::vector<double> inputs = {};

  /// Each as one column, from this sample on.
  View outputs_from(int sample, int count) const;
  View inputs_from(int sample, int count) const;
};

/// The outputs of some samples, each given the samples before it.
struct Prediction {
  std::vector<double> means = {}, deviations = {};
  double log_likelihood = 0;
};

class Filter {
 public:
  explicit Filter(std::shared_ptr<const SampledPlant> plant);
  /// After so many samples.
  Filter(std::shared_ptr<const SampledPlant> plant, Belief belief, int taken);

  /// Takes the samples of one stride, which lie before `end`.
  Prediction advance(const Log& log, int end);

  const std::shared_ptr<const SampledPlant>& plant() const { return plant_; }
  int taken() const { return taken_; }
  /// At the last sample that it has taken.
  const Belief& belief() const { return belief_; }
  /// Whether that has the covariance of a stride ago.
  bool settled() const { return settled_; }

 private:
  void factor(const Stride& stride, std::vector<int> order, int measured);

  std::shared_ptr<const SampledPlant> plant_;
  Belief belief_;
  int taken_ = 0;
  /// The rows of the last stride as measured outputs, state and missing outputs, and the triangular
  /// factor of their covariance.
  std::vector<int> order_;
  Matrix root_;
  double settling_change_ = 0;
  bool settled_ = false;
};

/// What later samples say of a state x: [W w], with the likelihood exp(−‖W x − w‖²/2).
using Evidence = Matrix;

/// From that of the samples from `end` on, that of those from `first` on. Each is about the state
/// at the sample before.
Evidence evidence_from(const SampledPlant& plant, const Log& log, int first, int end,
                       Evidence evidence);

Belief smoothed(const Belief& filtered, const Evidence& evidence);

}  // namespace pdre::estimation
