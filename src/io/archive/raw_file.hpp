#pragma once

#include <cstddef>
#include <cstdint>
#include <map>

namespace pdre {

/// The bytes of a file from `begin` up to `end`.
struct Stretch {
  std::uint64_t begin = 0;
  std::uint64_t end = 0;

  std::uint64_t size() const { return end - begin; }
};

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

  /// zlib's CRC-32 of the stretch. Parts of which it is known are not read.
  std::uint32_t checksum(Stretch stretch);
  /// The part must not change any more.
  void know_checksum(Stretch part, std::uint32_t value);

 private:
  struct KnownPart {
    std::uint64_t end;
    std::uint32_t checksum;
  };

  void fail(int error);
  bool may_grow_to(std::uint64_t bytes);

  int descriptor_;
  int error_ = 0;
  std::map<std::uint64_t, KnownPart> known_parts_;  // By their first byte.
};

/// The CRC-32 of some bytes and the data, from that of the bytes alone, which is 0 for none.
std::uint32_t extended_checksum(std::uint32_t checksum, const void* data, std::size_t bytes);

/// The largest file that this process may write (`ulimit -f`).
std::uint64_t file_size_limit();

}  // namespace pdre
