#include "io/archive/shared_reading.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "core/mpi.hpp"

namespace pdre {
namespace {

// Without the device's number, which differs between the clients of one file server.
std::array<std::int64_t, 4> identity_of(const RawFile& file) {
  struct stat status {};
  fstat(file.descriptor(), &status);
  return {static_cast<std::int64_t>(status.st_ino), status.st_size, status.st_mtim.tv_sec,
          status.st_mtim.tv_nsec};
}

}  // namespace

std::unique_ptr<RawFile> open_on_each_rank(MPI_Comm comm,
                                           const std::optional<ArchiveReader>& reader) {
  const std::string name = from_root(comm, [&] {
    std::error_code ignored;
    return std::filesystem::absolute(reader->path(), ignored).string();
  });
  const auto wanted = from_root(comm, [&] { return identity_of(reader->raw_file()); });
  auto file = std::make_unique<RawFile>(open(name.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
  if (file->error() != 0 || identity_of(*file) != wanted) return nullptr;
  return file;
}

void share_checksum(MPI_Comm comm, std::optional<ArchiveReader>& reader, std::uint64_t begin) {
  struct Part {
    Stretch stretch;
    std::uint32_t checksum = 0;
  } own;
  const int rank = rank_of(comm), ranks = size_of(comm);
  if (const auto file = open_on_each_rank(comm, reader)) {
    const std::uint64_t end = std::max(begin, file->size()), length = (end - begin) / ranks + 1;
    own.stretch = {std::min(end, begin + rank * length),
                   std::min(end, begin + (rank + 1) * length)};
    own.checksum = file->checksum(own.stretch);
    if (file->error() != 0) own = {};
  }
  std::vector<Part> parts(rank == 0 ? ranks : 0);
  MPI_Gather(&own, sizeof own, MPI_BYTE, parts.data(), sizeof own, MPI_BYTE, 0, comm);
  for (const Part& part : parts) reader->raw_file().know_checksum(part.stretch, part.checksum);
}

}  // namespace pdre
