#include "io/input/zip_archive.hpp"

namespace pdre::input {
namespace {

// The fixed part of each kind of record.
struct Record {
  std::string_view signature;
  Index bytes;
};

constexpr Record kMemberHeader{"PK\3\4", 30}, kDirectoryEntry{"PK\1\2", 46}, kEnd{"PK\5\6", 22},
    kZip64End{"PK\6\6", 56}, kZip64Locator{"PK\6\7", 20};
constexpr Index kStored = 0, kDeflated = 8;

[[noreturn]] void refuse_directory() {
  refuse("the file is damaged: its zip directory does not agree with its contents");
}

std::string take_record(RangeReader& reader, const Record& record) {
  if (reader.remaining() < record.bytes) refuse_directory();
  std::string bytes = reader.take(record.bytes);
  if (!bytes.starts_with(record.signature)) refuse_directory();
  return bytes;
}

struct Directory {
  Index position = 0;
  Index bytes = 0;
};

// A comment of up to 64 KiB may follow the last record.
Directory find_directory(const ByteRange& archive) {
  const Index length = std::min(archive.bytes, kZip64Locator.bytes + kEnd.bytes + 0xFFFF);
  const std::string tail = RangeReader(archive, archive.bytes - length).take(length);
  const std::size_t found = tail.rfind(kEnd.signature, length - kEnd.bytes);
  if (length < kEnd.bytes || found == std::string::npos)
    refuse("the file is truncated: the directory at the end of the zip archive is missing");

  const Index end = static_cast<Index>(found), locator = end - kZip64Locator.bytes;
  if (locator < 0 || tail.compare(locator, 4, kZip64Locator.signature) != 0)
    return {little_endian_field(tail, end + 16, 4), little_endian_field(tail, end + 12, 4)};
  RangeReader reader(archive, little_endian_field(tail, locator + 8, 8));
  const std::string zip64_end = take_record(reader, kZip64End);
  return {little_endian_field(zip64_end, 48, 8), little_endian_field(zip64_end, 40, 8)};
}

// A 32-bit field of all ones has its value among the extra fields.
void take_zip64_fields(std::string_view extra, ZipMember& member) {
  constexpr Index kZip64Tag = 1, kElsewhere = 0xFFFFFFFF;
  while (extra.size() >= 4) {
    const Index tag = little_endian_field(extra, 0, 2);
    std::string_view values = extra.substr(4, little_endian_field(extra, 2, 2));
    extra.remove_prefix(4 + values.size());
    for (Index* field : {&member.bytes, &member.stored_bytes, &member.header_position}) {
      if (tag != kZip64Tag || *field != kElsewhere) continue;
      if (values.size() < 8) refuse_directory();
      *field = little_endian_field(values, 0, 8);
      values.remove_prefix(8);
    }
  }
}

ZipMember take_directory_entry(RangeReader& reader) {
  const std::string entry = take_record(reader, kDirectoryEntry);
  const auto field = [&](Index at, int width) { return little_endian_field(entry, at, width); };
  ZipMember member{.name = reader.take(field(28, 2)),
                   .header_position = field(42, 4),
                   .stored_bytes = field(20, 4),
                   .bytes = field(24, 4),
                   .checksum = field(16, 4),
                   .method = field(10, 2),
                   .encrypted = (field(8, 2) & 1) != 0};
  take_zip64_fields(reader.take(field(30, 2)), member);
  reader.take(field(32, 2));  // A comment.
  return member;
}

// No checksum covers the names, so each is compared with its copy in front of the data.
Index data_position(const ByteRange& archive, const ZipMember& member) {
  RangeReader reader(archive, member.header_position);
  const std::string header = take_record(reader, kMemberHeader);
  if (reader.take(little_endian_field(header, 26, 2)) != member.name) refuse_directory();
  reader.take(little_endian_field(header, 28, 2));
  if (member.stored_bytes > reader.remaining()) refuse_directory();
  return reader.offset();
}

}  // namespace

std::vector<ZipMember> list_zip(const ByteRange& archive) {
  const Directory directory = find_directory(archive);
  std::vector<ZipMember> members;
  RangeReader reader(archive, directory.position);
  while (reader.offset() < directory.position + directory.bytes) {
    data_position(archive, members.emplace_back(take_directory_entry(reader)));
  }
  // Otherwise damage has hidden members, and an optional matrix would go missing unnoticed.
  const std::string next = reader.take(4);
  if (next != kEnd.signature && next != kZip64End.signature) refuse_directory();
  if (reader.offset() - 4 != directory.position + directory.bytes) refuse_directory();
  return members;
}

ByteRange checked_zip_member(const ByteRange& archive, const ZipMember& member) {
  if (member.encrypted) refuse("the archive is encrypted; unpack it first");
  if (member.method != kStored && member.method != kDeflated)
    refuse("the archive is compressed with another method than deflate; unpack it first");
  if (member.method == kStored && member.bytes != member.stored_bytes) refuse_directory();
  ByteRange range{archive.file, data_position(archive, member), member.stored_bytes, member.bytes,
                  member.method == kDeflated};
  uLong checksum = 0;
  for (RangeReader reader(range); reader.remaining() > 0;) {
    const std::string chunk = reader.take(std::min(kBatch, reader.remaining()));
    checksum = crc32_z(checksum, reinterpret_cast<const Bytef*>(chunk.data()), chunk.size());
  }
  if (static_cast<Index>(checksum) != member.checksum)
    refuse("the file is damaged: ", printable(member.name), " fails its checksum");
  return range;
}

}  // namespace pdre::input
