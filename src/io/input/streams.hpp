#pragma once

#include <unicode/ucnv.h>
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
  std::string read(Index position, Index bytes) const;

 private:
  mutable std::ifstream stream_;
  Index size_ = 0;
};

std::uint64_t decode_unsigned(std::string_view bytes, bool big_endian);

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

/// The lines of a text file: gzipped or not, with any kind of line end. They come as UTF-8, with
/// invalid bytes as \xNN. A byte-order mark may name another encoding of Unicode.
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
  bool refill();
  void append(std::string_view raw);

  SequentialFile file_;
  icu::LocalUConverterPointer decoder_;
  std::string buffer_;
  std::size_t position_ = 0;
  std::string_view line_;
  Index number_ = 0;
  bool after_return_ = false;
  bool terminated_ = true;
};

}  // namespace pdre::input
