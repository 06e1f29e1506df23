#pragma once

#include "io/archive/raw_file.hpp"
#include "io/hdf5_id.hpp"

namespace pdre {

/// File access properties that make HDF5 read and write through `file`, which must outlive them.
///
/// HDF5 does not recover from a failed write: the file cannot be closed, and the library crashes
/// when the program exits. This driver tells it that all went well and leaves the failure in
/// `file` for the caller. It also takes no file locks, which many cluster file systems lack.
/// The files are ordinary HDF5 files.
class Hdf5Driver {
 public:
  explicit Hdf5Driver(RawFile& file);
  ~Hdf5Driver();
  Hdf5Driver(const Hdf5Driver&) = delete;
  Hdf5Driver& operator=(const Hdf5Driver&) = delete;

  hid_t access_properties() const { return access_; }

 private:
  hid_t driver_;
  Hdf5Id access_;
};

}  // namespace pdre
