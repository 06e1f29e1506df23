#pragma once

// The data of a virtual or external dataset lies in other files. HDF5 reads fill values for a
// missing source and neighbouring bytes for a short one, and crashes on a circle. It does not give
// out the sources that it opens, so they are opened here too.

#include "io/input/hdf5_access.hpp"

namespace pdre::input {

struct DatasetSources {
  /// The bytes in external files, or the numbers that a virtual dataset maps.
  double amount = 0;
  /// Kept open, so that HDF5 cannot fail to open them later.
  std::vector<Dataset> datasets;
};

/// Refuses unless all sources exist and are large enough. `depth` counts the virtual datasets that
/// led to this one.
DatasetSources open_sources(const Dataset& dataset, int depth);

}  // namespace pdre::input
