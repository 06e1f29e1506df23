// MAT files of version 4. A variable is five 32-bit integers (type, rows, columns, whether it is
// complex, length of the name), its name, and its numbers column by column. The decimal digits of
// the type give the machine, a zero, the precision and the kind.

#include <algorithm>

#include "io/input/binary_array.hpp"
#include "io/input/formats.hpp"

namespace pdre::input {
namespace {

constexpr Index kHeaderBytes = 20, kLongestName = 4096;

struct Header {
  enum class Kind { dense, text, sparse };

  Kind kind = Kind::dense;
  NumberType type;
  bool ieee = true;
  bool complex = false;
  Index rows = 0;
  Index cols = 0;
  Index name_bytes = 0;
};

std::optional<Header> parse_header(std::string_view bytes, bool big_endian) {
  using Number = NumberType::Kind;
  constexpr std::array<std::pair<Number, int>, 6> kPrecisions{{{Number::real, 8},
                                                               {Number::real, 4},
                                                               {Number::signed_integer, 4},
                                                               {Number::signed_integer, 2},
                                                               {Number::unsigned_integer, 2},
                                                               {Number::unsigned_integer, 1}}};
  const auto word = [&](int i) {
    const auto* start = reinterpret_cast<const unsigned char*>(bytes.data());
    return static_cast<Index>(decode_unsigned(start + 4 * i, 4, big_endian));
  };
  const Index machine = word(0) / 1000, precision = word(0) / 10 % 100, kind = word(0) % 10;
  const bool known_type = machine <= 4 && machine != (big_endian ? 0 : 1) &&
                          precision < std::ssize(kPrecisions) && kind <= 2;
  if (!known_type || std::max(word(1), word(2)) > INT32_MAX || word(3) > 1 || word(4) < 2 ||
      word(4) > kLongestName) {
    return std::nullopt;
  }
  const auto [number, width] = kPrecisions[precision];
  return Header{static_cast<Header::Kind>(kind),
                {number, width, big_endian},
                machine <= 1,
                word(3) == 1,
                word(1),
                word(2),
                word(4)};
}

std::optional<Header> parse_header(std::string_view bytes) {
  if (std::ssize(bytes) < kHeaderBytes) return std::nullopt;
  const std::optional<Header> little_endian = parse_header(bytes, false);
  return little_endian ? little_endian : parse_header(bytes, true);
}

struct Variable {
  std::string name;
  Header header;
  BinaryArray numbers;  // With the imaginary parts.
};

Variable read_variable(const ByteRange& file, Index position) {
  RangeReader reader(file, position);
  const std::optional<Header> header = parse_header(reader.take(kHeaderBytes));
  if (!header) refuse("the file is damaged: no variable starts at byte ", position);
  if (!header->ieee) refuse("the numbers are in the format of a VAX or Cray; save them again");
  std::string name = reader.take(header->name_bytes);
  if (name.front() == '\0' || name.back() != '\0')
    refuse("the file is damaged: the variable at byte ", position, " has no name");
  name.erase(name.find('\0'));
  // A sparse matrix has a fourth column for its imaginary parts.
  const Index parts = header->complex && header->kind != Header::Kind::sparse ? 2 : 1;
  const Index count = capped_product(header->rows, header->cols) * parts;
  if (count * header->type.width > reader.remaining()) {
    refuse("the file is truncated: variable ", printable(name), " announces ", count,
           " numbers, but only ", reader.remaining(), " bytes follow");
  }
  return {name, *header, {file, reader.offset(), count, header->type}};
}

// A table of row, column and value, with the size of the matrix as its last row.
SourcePtr sparse_matrix(const Variable& variable) {
  const Index height = variable.header.rows, stored = height - 1;
  if (variable.header.cols == 4) refuse_complex();
  if (variable.header.cols != 3 || height == 0)
    refuse("the file is damaged: the sparse matrix is not a table of rows, columns and values");
  const auto column = [&](Index j) { return variable.numbers.part(j * height, stored); };
  const auto last = [&](Index j) {
    return read_integers(variable.numbers.part(j * height + stored, 1)).front();
  };
  const Index rows = last(0), cols = last(1);
  if (rows < 0 || cols < 0) refuse("the sparse matrix has a negative size");
  return coordinate_binary_matrix(rows, cols, {column(0), column(1), column(2), 1});
}

class Mat4File : public Node {
 public:
  explicit Mat4File(const ByteRange& file) {
    for (Index position = 0; position < file.bytes;) {
      const BinaryArray& numbers = variables_.emplace_back(read_variable(file, position)).numbers;
      position = numbers.offset + numbers.count * numbers.type.width;
    }
  }

  bool is_record() const override { return true; }

  std::vector<std::string> names() const override {
    std::vector<std::string> names(variables_.size());
    std::transform(variables_.begin(), variables_.end(), names.begin(),
                   [](const Variable& variable) { return variable.name; });
    return names;
  }

  NodePtr member(const std::string& name) const override {
    // As in MATLAB, an appended variable replaces an earlier one of its name.
    const Variable& variable = *std::find_if(variables_.rbegin(), variables_.rend(),
                                             [&](const Variable& v) { return v.name == name; });
    const Header& header = variable.header;
    if (header.kind == Header::Kind::text) refuse_text();
    if (header.complex) refuse_complex();
    if (header.kind == Header::Kind::sparse) return matrix_node(sparse_matrix(variable));
    return matrix_node(
        dense_binary_matrix(Shape::dense(header.rows, header.cols), variable.numbers, false));
  }

 private:
  std::vector<Variable> variables_;
};

}  // namespace

bool is_mat4(std::string_view start) { return parse_header(start).has_value(); }

NodePtr open_mat4(const std::string& path) {
  return std::make_shared<Mat4File>(ByteRange::whole(path));
}

}  // namespace pdre::input
