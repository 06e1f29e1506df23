#pragma once

// A pass of a FilterPair over a log. Nothing here communicates, and whatever computes throws
// Breakdown on an overflow.

#include "estimation/filter_pair.hpp"

namespace pdre::estimation {

struct Checkpoint {
  int taken = 0;  ///< So many samples are in the belief, and the others in the evidence.
  Belief filtered;
  Evidence evidence;  ///< Without rows unless the run smooths.
};

struct Run {
  /// It gives up soon after the error has exceeded `largest_error`.
  Run(FilterPair start, const Log& log, bool smooth, double largest_error);

  /// Computed again from the checkpoints around it.
  Belief at(int sample, const Log& log) const;

  FilterPair pair;
  bool smooth;
  /// About the root of the number of samples. They include the first and the last.
  std::vector<Checkpoint> checkpoints;
  Prediction prediction;
};

}  // namespace pdre::estimation
