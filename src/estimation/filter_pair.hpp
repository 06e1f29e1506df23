#pragma once

// The filters of a basis and of a smaller one side by side, whose difference gives the error.
// Nothing here communicates, and whatever computes throws Breakdown on an overflow.

#include "estimation/kalman.hpp"

namespace pdre::estimation {

class FilterPair {
 public:
  /// `states` is the size of the full plant. The log so far gives the size of each output.
  FilterPair(std::shared_ptr<const SampledPlant> plant, std::shared_ptr<const SampledPlant> smaller,
             double states, const Log& log);

  /// As in Filter, for the larger basis.
  Prediction advance(const Log& log, int end);
  /// Counts the difference of two beliefs, such as smoothed ones.
  void compare(const Belief& belief, const Belief& smaller);

  const Filter& filter() const { return filter_; }
  const Filter& smaller() const { return smaller_; }
  /// The largest relative error so far, on the larger basis.
  double error() const;

 private:
  void note(double difference, double size);
  void compare_means(const Belief& belief, const Belief& smaller);

  Filter filter_, smaller_;
  double states_;
  std::vector<double> output_sizes_;
  double change_ = 0, largest_mean_ = 0;
  double log_contractions_ = 0;  ///< The sum over the `comparisons_`.
  int comparisons_ = 0;
  /// At the last comparison of covariances: the norms of the deviation and of its coordinates.
  double deviation_ = 0, factor_norm_ = 0;
  int strides_since_ = 0;
};

}  // namespace pdre::estimation
