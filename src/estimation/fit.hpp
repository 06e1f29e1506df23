#pragma once

#include "estimation/observed_plant.hpp"
#include "estimation/run.hpp"

namespace pdre::estimation {

/// A basis that is large enough for a log, and the run on it.
struct Fit {
  Block V;
  Block direct_states;     ///< As in ObservedPlant.
  std::optional<Run> run;  ///< On rank 0.
  Reason reason = Reason::stopped;
  double error_estimate = kNotMeasured;
  std::vector<std::string> notes;

  /// Collective. The fields of rank 0's belief, while these inputs are held.
  Block mean(const Belief& belief, View inputs) const;
  Block deviation(const Belief& belief) const;
};

struct FitRequest {
  int horizon = 0;  ///< In samples. The log may be shorter.
  bool smooth = false;
  bool keeps_basis = false;  ///< And the factorizations, for a later fit.
};

/// Collective. Throws SolveError.
Fit fit(ObservedPlant& plant, const Log& log, const FitRequest& request);

}  // namespace pdre::estimation
