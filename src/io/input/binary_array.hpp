#pragma once

// Arrays of raw numbers in a file, as NumPy stores them.

#include <array>

#include "io/input/streams.hpp"

namespace pdre::input {

/// A file, or a member of an archive.
struct ByteRange {
  /// Each call gives the next so many bytes, or refuses.
  using Take = std::function<std::string(Index bytes)>;

  Index bytes = 0;
  std::function<Take()> open;
};

/// Reads a range from front to back.
class RangeReader {
 public:
  explicit RangeReader(const ByteRange& range) : take_(range.open()), remaining_(range.bytes) {}

  Index remaining() const { return remaining_; }
  std::string take(Index bytes) {
    if (bytes > remaining_) refuse("the file is truncated: it ends inside an array");
    remaining_ -= bytes;
    return take_(bytes);
  }

 private:
  ByteRange::Take take_;
  Index remaining_;
};

struct NumberType {
  enum class Kind { real, signed_integer, unsigned_integer, boolean };

  Kind kind = Kind::real;
  int width = 8;
  bool big_endian = false;

  bool is_integer() const { return kind == Kind::signed_integer || kind == Kind::unsigned_integer; }
  bool is_readable() const;
};

/// The numbers that end a range, after a header.
struct BinaryArray {
  ByteRange range;
  Index count = 0;
  NumberType type;
};

/// Each call goes on where the last one ended.
class NumberReader {
 public:
  explicit NumberReader(const BinaryArray& array) : type_(array.type), bytes_(array.range) {
    bytes_.take(array.range.bytes - array.count * type_.width);
  }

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

}  // namespace pdre::input
