#pragma once

#include <zlib.h>

#include <fstream>
#include <string_view>

#include "io/input/source.hpp"

namespace pdre::input {

/// A file read at any position.
class BinaryFile {
 public:
  explicit BinaryFile(const std::string& path);

  Index size() const { return size_; }
  /// Refuses if the file ends too early.
  void read(Index position, void* target, Index bytes) const;

 private:
  mutable std::ifstream stream_;
  Index size_ = 0;
};

/// The unsigned integer of `width` bytes at `bytes`.
std::uint64_t decode_unsigned(const unsigned char* bytes, int width, bool big_endian);
/// The size or position at byte `at` of a record. It stops at a value larger than any file.
Index little_endian_field(std::string_view record, Index at, int width);

/// A file read from its start, and inflated on the way if it is gzipped.
class SequentialFile {
 public:
  explicit SequentialFile(const std::string& path);

  /// Up to `bytes` more bytes; fewer only at the end. Refuses a damaged gzip stream.
  std::string read(Index bytes);
  bool gzipped() const { return gzdirect(file_.get()) == 0; }

 private:
  std::unique_ptr<gzFile_s, int (*)(gzFile)> file_;
};

/// Whether the file, inflated if need be, has at least so many bytes.
bool holds_bytes(const std::string& path, Index bytes);

/// The lines of a text file: gzipped or not, in UTF-8 or UTF-16, with any kind of line end.
class LineReader {
 public:
  explicit LineReader(const std::string& path);

  /// Moves to the next line, if there is one.
  bool next();
  /// Without its line end. Valid until `next`.
  std::string_view line() const { return line_; }
  /// "line 12".
  std::string place() const { return text("line ", number_); }
  /// Whether the last line that held anything had a line end.
  bool terminated() const { return terminated_; }

 private:
  enum class Encoding { bytes, utf16_little, utf16_big };

  bool refill();
  void append(std::string_view raw);
  void append_utf16(std::uint32_t unit);

  SequentialFile file_;
  Encoding encoding_ = Encoding::bytes;
  std::uint32_t high_surrogate_ = 0;  // Waits for the second half of its character.
  std::string buffer_;
  std::size_t position_ = 0;
  std::string_view line_;
  Index number_ = 0;
  bool after_return_ = false;
  bool terminated_ = true;
};

}  // namespace pdre::input
