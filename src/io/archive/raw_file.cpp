#include "io/archive/raw_file.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <limits>
#include <vector>

namespace pdre {

RawFile::RawFile(int descriptor) : descriptor_(descriptor) {
  if (descriptor < 0) fail(errno);
}

RawFile::~RawFile() {
  if (descriptor_ >= 0) close(descriptor_);
}

void RawFile::fail(int error) {
  if (error_ == 0) error_ = error;
}

// Trying would raise SIGXFSZ, which kills a program that has not asked to ignore it.
bool RawFile::may_grow_to(std::uint64_t bytes) {
  if (bytes > file_size_limit()) fail(EFBIG);
  return error_ == 0;
}

std::uint64_t RawFile::size() const {
  struct stat status {};
  return fstat(descriptor_, &status) == 0 ? status.st_size : 0;
}

void RawFile::read(std::uint64_t offset, void* data, std::size_t bytes) {
  char* const target = static_cast<char*>(data);
  std::size_t done = 0;
  while (done < bytes) {
    const ssize_t count = pread(descriptor_, target + done, bytes - done, offset + done);
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) fail(errno);
    if (count <= 0) break;
    done += count;
  }
  std::memset(target + done, 0, bytes - done);
}

void RawFile::write(std::uint64_t offset, const void* data, std::size_t bytes) {
  const char* const source = static_cast<const char*>(data);
  for (std::size_t done = 0; done < bytes && may_grow_to(offset + bytes);) {
    const ssize_t count = pwrite(descriptor_, source + done, bytes - done, offset + done);
    if (count > 0) {
      done += count;
    } else if (count == 0 || errno != EINTR) {
      fail(count == 0 ? ENOSPC : errno);
    }
  }
#ifdef SYNC_FILE_RANGE_WRITE
  // The disk then works while the next slab is prepared, and `sync` has little left to wait for.
  constexpr std::size_t kLargeWrite = 1 << 20;
  if (bytes >= kLargeWrite) {
    sync_file_range(descriptor_, static_cast<off_t>(offset), static_cast<off_t>(bytes),
                    SYNC_FILE_RANGE_WRITE);
  }
#endif
}

void RawFile::resize(std::uint64_t bytes) {
  while (may_grow_to(bytes) && ftruncate(descriptor_, static_cast<off_t>(bytes)) != 0) {
    if (errno != EINTR) fail(errno);
  }
}

void RawFile::sync() {
  // EINVAL is the answer of file systems that have nothing to synchronise.
  while (error_ == 0 && fsync(descriptor_) != 0 && errno != EINVAL) {
    if (errno != EINTR) fail(errno);
  }
  // Others, such as AFS, write and fail when a descriptor is closed.
  if (const int copy = dup(descriptor_); copy >= 0 && close(copy) != 0) fail(errno);
}

std::uint32_t RawFile::checksum(Stretch stretch) {
  constexpr std::uint64_t kReadBytes = 1 << 20;
  std::vector<char> buffer(std::min(kReadBytes, stretch.size()));
  std::uint32_t value = 0;
  std::uint64_t at = stretch.begin;
  const auto read_up_to = [&](std::uint64_t end) {
    while (at < end) {
      const std::size_t bytes = std::min(kReadBytes, end - at);
      read(at, buffer.data(), bytes);
      value = extended_checksum(value, buffer.data(), bytes);
      at += bytes;
    }
  };
  for (const auto& [begin, part] : known_parts_) {
    if (begin < at || part.end > stretch.end) continue;
    read_up_to(begin);
    value = crc32_combine(value, part.checksum, static_cast<z_off_t>(part.end - begin));
    at = part.end;
  }
  read_up_to(stretch.end);
  return value;
}

void RawFile::know_checksum(Stretch part, std::uint32_t value) {
  if (part.size() > 0) known_parts_[part.begin] = {part.end, value};
}

std::uint32_t extended_checksum(std::uint32_t checksum, const void* data, std::size_t bytes) {
  return crc32_z(checksum, static_cast<const Bytef*>(data), bytes);
}

std::uint64_t file_size_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) {
    return std::numeric_limits<std::uint64_t>::max();
  }
  return limit.rlim_cur;
}

}  // namespace pdre
