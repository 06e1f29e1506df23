#include "io/checkpoint/seal.hpp"

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "io/archive/shared_reading.hpp"
#include "io/records.hpp"

namespace pdre {
namespace {

std::string seal_for(RawFile& file, long version) {
  const Stretch contents{kSealBytes, std::max<std::uint64_t>(kSealBytes, file.size())};
  std::string seal = text(kCheckpointFormat, "\nformat_version ", std::to_string(version),
                          "\nbytes ", std::to_string(file.size()), "\ncrc32 ",
                          formatted("%08x", file.checksum(contents)), '\n');
  seal.resize(kSealBytes, '\0');
  return seal;
}

std::string stored_seal(RawFile& file) {
  std::string seal(kSealBytes, '\0');
  file.read(0, seal.data(), seal.size());
  return seal;
}

// 0 if it is not there.
long long field_of(const std::string& seal, const std::string& name) {
  const std::size_t place = seal.find('\n' + name + ' ');
  if (place == std::string::npos) return 0;
  return std::strtoll(seal.c_str() + place + name.size() + 2, nullptr, 10);
}

[[noreturn]] void refuse_as_damaged(const ArchiveReader& reader, const std::string& how) {
  reader.refuse(text("is damaged: ", how, ". Remove it to start afresh"));
}

void require_sound_seal(ArchiveReader& reader) {
  RawFile& file = reader.raw_file();
  if (file.size() == 0) refuse_as_damaged(reader, "it is empty");
  if (!has_seal(file)) reader.refuse("is not a pdre checkpoint, or its beginning is damaged");
  const std::string seal = stored_seal(file);
  const long long version = field_of(seal, "format_version"), bytes = field_of(seal, "bytes");
  if (version < 1 || bytes < 1) refuse_as_damaged(reader, "its header cannot be read");
  require_known_version(reader, static_cast<double>(version), kCheckpointFormatVersion);
  if (static_cast<std::uint64_t>(bytes) != file.size()) {
    refuse_as_damaged(reader, text("it has ", file.size(), " bytes instead of ", bytes));
  }
}

void require_matching_contents(ArchiveReader& reader) {
  RawFile& file = reader.raw_file();
  const std::string seal = stored_seal(file);
  const bool matches = seal == seal_for(file, field_of(seal, "format_version"));
  if (file.error() != 0) reader.refuse(text("cannot be read: ", std::strerror(file.error())));
  if (!matches) refuse_as_damaged(reader, "its checksum is wrong");
}

}  // namespace

void write_seal(RawFile& file) {
  const std::string seal = seal_for(file, kCheckpointFormatVersion);
  file.write(0, seal.data(), seal.size());
}

bool has_seal(RawFile& file) { return stored_seal(file).starts_with(kCheckpointFormat); }

void require_intact(MPI_Comm comm, std::optional<ArchiveReader>& reader) {
  on_root(comm, [&] { require_sound_seal(*reader); });
  share_checksum(comm, reader, kSealBytes);
  on_root(comm, [&] { require_matching_contents(*reader); });
}

}  // namespace pdre
