#pragma once

#include <string>

#include "io/hdf5_id.hpp"

namespace pdre::input {

/// Opens an HDF5 file for reading, also on a file system without locks. That holds for the files
/// that it links to as well. Refuses a file that a writer has locked.
Hdf5Id open_hdf5_file(const std::string& path);

}  // namespace pdre::input
