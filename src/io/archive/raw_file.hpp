#pragma once

#include <cstddef>
#include <cstdint>

namespace pdre {

/// An open file that remembers its first failure instead of throwing, so that HDF5 can call it.
/// After a failure nothing more is written.
class RawFile {
 public:
  /// Takes over what `open` returned. A negative descriptor is a failure with the current errno.
  explicit RawFile(int descriptor);
  ~RawFile();
  RawFile(const RawFile&) = delete;
  RawFile& operator=(const RawFile&) = delete;

  /// The errno of the first failure, or 0.
  int error() const { return error_; }
  int descriptor() const { return descriptor_; }
  std::uint64_t size() const;

  /// What lies beyond the end reads as zeros.
  void read(std::uint64_t offset, void* data, std::size_t bytes);
  void write(std::uint64_t offset, const void* data, std::size_t bytes);
  void resize(std::uint64_t bytes);
  /// Returns once the contents are on the disk.
  void sync();

 private:
  void fail(int error);
  bool may_grow_to(std::uint64_t bytes);

  int descriptor_;
  int error_ = 0;
};

/// The largest file that this process may write (`ulimit -f`).
std::uint64_t file_size_limit();

}  // namespace pdre
