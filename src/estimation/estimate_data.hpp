#pragma once

#include "estimation/fit.hpp"
#include "io/archive/archive.hpp"
#include "pdre/estimate.hpp"

namespace pdre {

/// It does not refer to the plant. The matrices have a row for each sample, on all ranks.
struct EstimateData {
  estimation::Fit fit;
  estimation::Log log;
  bool smooth = false;
  double period = 1;
  Matrix outputs, predicted_outputs, innovation_deviations;
  double log_likelihood = 0;

  /// Collective. It is on rank 0. Throws InputError if there is no such sample.
  estimation::Belief at(int sample) const;
};

/// Collective. What `write_estimate` stores, but for the fields. It refers to the estimate.
Archive estimate_archive(const Estimate& estimate, double first_time = 0);

/// Collective. As in pdre/estimate.hpp, for a log that begins at this time.
void write_estimate(const Estimate& estimate, const std::string& path,
                    const std::vector<int>& field_samples, double first_time);

}  // namespace pdre
