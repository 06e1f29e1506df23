#include "io/input/mat5_check.hpp"

#include <matio.h>

#include <algorithm>
#include <utility>

namespace pdre::input {
namespace {

constexpr Index kHeaderBytes = 128, kTagBytes = 8;

template <class... Parts>
[[noreturn]] void refuse_damage(const Parts&... parts) {
  refuse("the file is damaged: ", parts...);
}

// Appends the file's zlib stream from `next` to `end`, or stops once `target` has `most` bytes.
void inflate_into(std::string& target, Index most, const BinaryFile& file, Index next, Index end) {
  z_stream zlib{};
  if (inflateInit(&zlib) != Z_OK) throw std::bad_alloc();
  const std::unique_ptr<z_stream, int (*)(z_stream*)> owner(&zlib, inflateEnd);
  std::string input, output(std::min(most, kBatch), '\0');
  for (int status = Z_OK; status != Z_STREAM_END && std::ssize(target) < most;) {
    if (zlib.avail_in == 0) {
      input = file.read(next, std::min(std::ssize(output), end - next));
      next += std::ssize(input);
      zlib.next_in = reinterpret_cast<Bytef*>(input.data());
      zlib.avail_in = static_cast<uInt>(input.size());
    }
    zlib.next_out = reinterpret_cast<Bytef*>(output.data());
    zlib.avail_out = static_cast<uInt>(output.size());
    status = inflate(&zlib, Z_NO_FLUSH);
    if (status != Z_OK && status != Z_STREAM_END) refuse_damage("its compressed data is corrupt");
    target.append(output, 0, output.size() - zlib.avail_out);
  }
}

// A tag and its data. Positions are those in `VariableBytes`.
struct Element {
  Index type, start, bytes, next;
};

struct Array {
  Index flags, class_at, end;
  Element name = {};
  Index rank = 0, rows = 0, count = 1;

  Index kind() const { return flags & 0xFF; }
  bool is_numeric() const { return kind() >= MAT_C_DOUBLE && kind() <= MAT_C_UINT64; }
};

// The file's header and then one variable, inflated, up to about `most` bytes.
struct VariableBytes {
  std::string bytes;
  Index end_in_file;

  VariableBytes(const BinaryFile& file, Index position, Index most)
      : bytes(file.read(0, kHeaderBytes) + file.read(position, kTagBytes)),
        end_in_file(position + kTagBytes + word(kHeaderBytes + 4)) {
    if (end_in_file > file.size())
      refuse("the file is truncated: it has ", file.size(), " bytes, and the variable needs ",
             end_in_file);
    if (word(kHeaderBytes) == MAT_T_COMPRESSED) {
      bytes.resize(kHeaderBytes);
      inflate_into(bytes, most, file, position + kTagBytes, end_in_file);
    } else {
      bytes += file.read(position + kTagBytes, std::min(most, end_in_file - position - kTagBytes));
    }
  }

  bool big_endian() const { return bytes[kHeaderBytes - 2] == 'M'; }

  Index word(Index at) const {
    if (at + 4 > std::ssize(bytes)) refuse_damage("the data is shorter than its header announces");
    return Index(decode_unsigned({&bytes[at], 4}, big_endian()));
  }

  Element element(Index at, Index end) const {
    const Index small = word(at) >> 16;  // Up to four bytes of data share the tag.
    const Index start = at + (small > 0 ? 4 : kTagBytes), size = small > 0 ? small : word(at + 4);
    if (small > 4 || start + size > end)
      refuse_damage("a part of an array is longer than the whole");
    return {word(at) & 0xFFFF, start, size, (start + size + 7) / 8 * 8};
  }

  Array array(const Element& whole) const {
    const Index end = whole.start + whole.bytes;
    const Element flags = element(whole.start, end);
    if (whole.type != MAT_T_MATRIX || flags.type != MAT_T_UINT32 || flags.bytes != 8)
      refuse_damage("an array is missing");
    Array array{word(flags.start), flags.start + (big_endian() ? 3 : 0), end,
                element(flags.next, end)};
    if (array.kind() < MAT_C_CELL || array.kind() > MAT_C_OPAQUE)
      refuse_damage("an array has no class");
    if (array.kind() == MAT_C_OPAQUE) return array;  // It has no dimensions before its name.
    const Element sizes = std::exchange(array.name, element(array.name.next, end));
    if (sizes.type != MAT_T_INT32 || sizes.bytes < 8 || sizes.bytes % 4 != 0)
      refuse_damage("an array has no dimensions");
    if (array.name.type != MAT_T_INT8) refuse_damage("an array has no name");
    array.rank = sizes.bytes / 4;
    array.rows = word(sizes.start);
    for (Index i = 0; i < array.rank; ++i)
      array.count = capped_product(array.count, word(sizes.start + 4 * i));
    return array;
  }

  // Refuses unless the array and those in it hold the numbers that they announce.
  void check(const Array& array, int depth) {
    constexpr int kDeepest = 64;  // matio recurses too.
    if (depth > kDeepest) refuse("cells and structs are nested too deeply");
    Element part = array.name;
    const auto next = [&] { return part = element(part.next, array.end); };
    const auto next_numbers = [&] {
      const auto width =
          Index(next().type <= MAT_T_UINT64 ? Mat_SizeOf(matio_types(part.type)) : 0);
      if (width == 0 || part.bytes % width != 0) refuse_damage("an array's data has no type");
      return part.bytes / width;
    };
    if (array.kind() == MAT_C_CELL || array.kind() == MAT_C_STRUCT) {
      Index fields = 1;
      if (array.kind() == MAT_C_STRUCT) {
        const Index name_length = word(next().start);
        fields = next().bytes / std::max<Index>(name_length, 1);
        if (fields * name_length != part.bytes) refuse_damage("a struct has no field names");
      }
      for (Index i = capped_product(array.count, fields); i > 0; --i) {
        if (next().bytes > 0) check(this->array(part), depth + 1);
      }
    } else if (array.kind() == MAT_C_SPARSE || (array.is_numeric() && array.count > 0)) {
      const Index stored = next_numbers();
      // Only a sparse matrix goes on after its first list, but Octave calls a logical one full.
      if (array.kind() == MAT_C_SPARSE ||
          ((array.flags & MAT_F_LOGICAL) != 0 && part.next < array.end)) {
        bytes[array.class_at] = MAT_C_SPARSE;
        next_numbers();
        next();  // MATLAB calls logical bytes doubles.
      } else if (stored != array.count) {
        refuse_damage("the header announces ", array.count, " numbers, but ", stored,
                      " are stored");
      }
    }
  }
};

}  // namespace

std::vector<Mat5Variable> list_mat5(const BinaryFile& file) {
  constexpr Index kLongestStart = 4096;  // Flags, dimensions, name and the tag of the numbers.
  constexpr Index kBestDeflation = 1032;
  std::vector<Mat5Variable> variables;
  for (Index position = kHeaderBytes; position < file.size();) {
    at_place([&] { return text("the variable at byte ", position); },
             [&] {
               VariableBytes start(file, position, kLongestStart);
               const Array array = start.array(start.element(
                   kHeaderBytes, kHeaderBytes + kBestDeflation * (start.end_in_file - position)));
               const std::string name = start.bytes.substr(array.name.start, array.name.bytes);
               variables.push_back({name.substr(0, name.find('\0')),
                                    position,
                                    array.kind() == MAT_C_OBJECT || array.kind() >= MAT_C_FUNCTION,
                                    {}});
               if (array.is_numeric() && (array.flags & (MAT_F_COMPLEX | MAT_F_LOGICAL)) == 0 &&
                   array.rank == 2 && array.count > 0) {
                 start.check(array, 0);
                 variables.back().dense = Shape::dense(array.rows, array.count / array.rows);
               }
               position = start.end_in_file;
             });
  }
  return variables;
}

std::string checked_mat5_variable(const BinaryFile& file, Index position) {
  constexpr Index kLongest = kHeaderBytes + kTagBytes + UINT32_MAX;
  VariableBytes variable(file, position, kLongest);
  // Some writers announce a few bytes more than they compress.
  Element whole = variable.element(kHeaderBytes, kLongest);
  whole.bytes = std::min(whole.bytes, std::ssize(variable.bytes) - whole.start);
  variable.check(variable.array(whole), 0);
  return std::move(variable.bytes);
}

}  // namespace pdre::input
