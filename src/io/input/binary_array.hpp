#pragma once

// Arrays of raw numbers in a file, as NumPy and MAT v4 store them.

#include <array>

#include "io/input/streams.hpp"

namespace pdre::input {

/// A run of bytes in a file, which may be a raw deflate stream.
struct ByteRange {
  std::shared_ptr<const BinaryFile> file;
  Index position = 0;
  Index stored_bytes = 0;
  Index bytes = 0;  ///< After inflating.
  bool deflated = false;

  static ByteRange whole(const std::string& path);
};

/// Reads a range from front to back.
class RangeReader {
 public:
  explicit RangeReader(ByteRange range, Index skipped = 0);
  RangeReader(const RangeReader&) = delete;
  RangeReader& operator=(const RangeReader&) = delete;

  Index offset() const { return offset_; }
  Index remaining() const { return range_.bytes - offset_; }
  /// Refuses if the range ends too early.
  std::string take(Index bytes);

 private:
  void inflate_into(std::string& data);

  ByteRange range_;
  Index offset_ = 0;
  Index fetched_ = 0;  // Of the deflate stream.
  z_stream zlib_{};
  std::unique_ptr<z_stream, int (*)(z_stream*)> inflating_{nullptr, inflateEnd};
  std::array<Bytef, 1 << 14> input_{};
};

struct NumberType {
  enum class Kind { real, signed_integer, unsigned_integer, boolean };

  Kind kind = Kind::real;
  int width = 8;
  bool big_endian = false;

  bool is_integer() const { return kind == Kind::signed_integer || kind == Kind::unsigned_integer; }
  bool is_readable() const;
};

/// Numbers that follow each other in a range that is known to hold them.
struct BinaryArray {
  ByteRange range;
  Index offset = 0;
  Index count = 0;
  NumberType type;

  BinaryArray part(Index first, Index length) const {
    return {range, offset + first * type.width, length, type};
  }
};

/// Each call goes on where the last one ended.
class NumberReader {
 public:
  explicit NumberReader(const BinaryArray& array)
      : type_(array.type), bytes_(array.range, array.offset) {}

  void read(std::span<double> target);
  /// Refuses what is not a whole number.
  void read(std::span<Index> target);

 private:
  NumberType type_;
  RangeReader bytes_;
};

std::vector<Index> read_integers(const BinaryArray& array);

/// Calls `visit(position, value)` for each number, and holds only a batch of them.
template <class Visit>
void for_each_number(const BinaryArray& array, const Visit& visit) {
  NumberReader reader(array);
  std::vector<double> values;
  for (Index position = 0; position < array.count;) {
    values.resize(std::min(kBatch, array.count - position));
    reader.read(values);
    for (const double value : values) visit(position++, value);
  }
}

SourcePtr dense_binary_matrix(const Shape& shape, BinaryArray values, bool by_rows);

/// Three lists of one length, with the indices counted from `first_index`.
struct Coordinates {
  BinaryArray rows, cols, values;
  Index first_index = 0;
};

SourcePtr coordinate_binary_matrix(Index rows, Index cols, Coordinates entries);

}  // namespace pdre::input
