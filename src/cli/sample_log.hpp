#pragma once

#include <optional>
#include <string>

#include "pdre/estimate.hpp"

namespace pdre {

struct SampleLog {
  Recording recording;  ///< With a row for each sample, also for those that the table skips.
  double first_time = 0, period = 0;

  /// The sample at this time, if it is one to the digits that a log is held to.
  std::optional<double> sample_at(double time) const;
};

/// Collective. The table of an option: rows of the time, the outputs and perhaps the inputs.
/// Without a `period` it takes the usual one between rows. Throws an InputError that names the row.
SampleLog load_sample_log(MPI_Comm comm, const std::string& option, int outputs, int inputs,
                          std::optional<double> period);

}  // namespace pdre
