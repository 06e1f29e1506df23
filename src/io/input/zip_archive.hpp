#pragma once

// Zip archives with the zip64 extensions, as in PKWARE's APPNOTE.TXT.

#include "io/input/binary_array.hpp"

namespace pdre::input {

struct ZipMember {
  std::string name;
  Index header_position = 0;
  Index stored_bytes = 0;
  Index bytes = 0;
  Index checksum = 0;
  Index method = 0;
  bool encrypted = false;
};

/// What the archive's directory lists.
std::vector<ZipMember> list_zip(const ByteRange& archive);

/// Reads through the member once, and refuses unless it has its announced size and checksum.
ByteRange checked_zip_member(const ByteRange& archive, const ZipMember& member);

}  // namespace pdre::input
