#include "io/input/npy.hpp"

#include <algorithm>
#include <bit>
#include <charconv>
#include <utility>

#include "io/input/formats.hpp"

namespace pdre::input {
namespace {

constexpr std::string_view kSignature = "\x93NUMPY";

// The few Python literals that a header holds.
class Literals {
 public:
  explicit Literals(std::string_view source) : rest_(source) {}

  bool accept(std::string_view token) {
    skip_blanks();
    if (!rest_.starts_with(token)) return false;
    rest_.remove_prefix(token.size());
    return true;
  }

  void expect(std::string_view token) {
    if (!accept(token)) refuse_here();
  }

  std::string_view string() {
    const bool double_quoted = accept("\"");
    if (!double_quoted) expect("'");
    const std::size_t end = rest_.find(double_quoted ? '"' : '\'');
    if (end == std::string_view::npos) refuse_here();
    const std::string_view value = rest_.substr(0, end);
    rest_.remove_prefix(end + 1);
    return value;
  }

  bool boolean() {
    if (accept("True")) return true;
    expect("False");
    return false;
  }

  std::vector<Index> sizes() {
    std::vector<Index> values;
    expect("(");
    items_until(")", [&] { values.push_back(size()); });
    return values;
  }

  template <class TakeItem>
  void items_until(std::string_view closing, const TakeItem& take_item) {
    while (!accept(closing)) {
      take_item();
      if (!accept(",")) return expect(closing);
    }
  }

 private:
  Index size() {
    skip_blanks();
    Index value = 0;
    const auto [end, error] = std::from_chars(rest_.data(), rest_.data() + rest_.size(), value);
    if (error != std::errc() || value < 0) refuse_here();
    rest_.remove_prefix(end - rest_.data());
    accept("L");  // From Python 2.
    return value;
  }

  void skip_blanks() {
    rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t\r\n"), rest_.size()));
  }

  [[noreturn]] void refuse_here() const {
    refuse("the file is damaged: the array's header cannot be read at '",
           printable(rest_.substr(0, rest_.find_last_not_of(" \n") + 1)), "'");
  }

  std::string_view rest_;
};

struct Header {
  std::string dtype;
  bool fortran_order = false;
  std::vector<Index> dimensions;
};

std::string take_header_text(RangeReader& reader) {
  constexpr Index kLongestHeader = Index{1} << 20;
  if (reader.take(std::ssize(kSignature)) != kSignature) refuse("this is not a NumPy array");
  const int version = static_cast<unsigned char>(reader.take(2).front());
  if (version < 1 || version > 3) refuse("the .npy format has version ", version, ", not 1 to 3");
  const auto length = Index(decode_unsigned(reader.take(version == 1 ? 2 : 4), false));
  if (length > kLongestHeader) refuse("the file is damaged: its header claims ", length, " bytes");
  return reader.take(length);
}

Header take_header(RangeReader& reader) {
  const std::string source = take_header_text(reader);
  std::optional<std::string> dtype;
  std::optional<bool> fortran_order;
  std::optional<std::vector<Index>> dimensions;
  Literals literals(source);
  literals.expect("{");
  literals.items_until("}", [&] {
    const std::string_view key = literals.string();
    literals.expect(":");
    if (key == "descr") {
      if (literals.accept("["))
        throw NotAMatrix("this is a structured array with named fields; save a plain one");
      dtype = literals.string();
    } else if (key == "fortran_order") {
      fortran_order = literals.boolean();
    } else if (key == "shape") {
      dimensions = literals.sizes();
    } else {
      refuse("the file is damaged: the array's header has the key '", printable(key), "'");
    }
  });
  if (!dtype || !fortran_order || !dimensions)
    refuse("the file is damaged: the array's header lacks its type, order or shape");
  return {*dtype, *fortran_order, *dimensions};
}

std::string_view without_byte_order(std::string_view dtype) {
  return dtype.substr(dtype.find_first_of("<>|=") == 0 ? 1 : 0);
}

NumberType number_type(std::string_view dtype) {
  const std::string_view code = without_byte_order(dtype);
  if (code.starts_with('O')) {
    throw NotAMatrix(
        "this is a pickled Python object, which pdre never loads; save an array of numbers");
  }
  if (code.starts_with('c')) refuse_complex();
  if (code.starts_with('S') || code.starts_with('U')) refuse_text();

  const std::size_t kind =
      code.empty() ? std::string_view::npos : std::string_view("fiub").find(code[0]);
  if (kind != std::string_view::npos) {
    const bool big_endian = dtype.starts_with('>') ||
                            (!dtype.starts_with('<') && std::endian::native == std::endian::big);
    constexpr std::array kKinds{NumberType::Kind::real, NumberType::Kind::signed_integer,
                                NumberType::Kind::unsigned_integer, NumberType::Kind::boolean};
    NumberType type{kKinds[kind], 0, big_endian};
    const char* end = code.data() + code.size();
    if (std::from_chars(code.data() + 1, end, type.width).ptr == end && type.is_readable())
      return type;
  }
  throw NotAMatrix(
      text("the type '", printable(dtype), "' is not read; apply astype(float) first"));
}

}  // namespace

NpyArray read_npy_array(const ByteRange& range) {
  RangeReader reader(range);
  const Header header = take_header(reader);
  // Unlike other objects, this is a matrix that the user will miss.
  constexpr Index kPickleStart = 512;
  if (without_byte_order(header.dtype).starts_with('O') &&
      reader.take(std::min(reader.remaining(), kPickleStart)).find("scipy.sparse") !=
          std::string::npos) {
    refuse("this is a pickled sparse matrix, which pdre never loads; save it by itself with ",
           "scipy.sparse.save_npz");
  }
  const NumberType type = number_type(header.dtype);
  Index count = 1;
  for (const Index extent : header.dimensions) count = capped_product(count, extent);
  const Index bytes = count * type.width;
  if (bytes != reader.remaining()) {
    refuse(bytes > reader.remaining() ? "the file is truncated"
                                      : "the file is damaged, or holds more than one array",
           ": the header announces ", count, " numbers in ", bytes, " bytes, but ",
           reader.remaining(), " bytes follow");
  }
  return {header.dimensions, header.fortran_order, {range, count, type}};
}

std::string read_npy_word(const ByteRange& range) {
  constexpr Index kLongestWord = 256;
  RangeReader reader(range);
  const Header header = take_header(reader);
  if (without_byte_order(header.dtype).find_first_of("SU") != 0 ||
      reader.remaining() > kLongestWord)
    refuse("a word was expected here");
  std::string word = reader.take(reader.remaining());
  std::erase(word, '\0');  // This leaves ASCII of UTF-32 in either byte order.
  return word;
}

SourcePtr dense_npy_matrix(const NpyArray& array) {
  const std::vector<Index>& sizes = array.dimensions;
  if (sizes.size() > 2) refuse_dimensions(static_cast<int>(sizes.size()));
  const Shape shape =
      sizes.size() == 2 ? Shape::dense(sizes[0], sizes[1]) : Shape::list(array.numbers.count);
  return dense_binary_matrix(shape, array.numbers, !array.fortran_order);
}

bool is_npy(std::string_view start) { return start.starts_with(kSignature); }

NodePtr open_npy(const std::string& path) {
  const auto file = std::make_shared<const BinaryFile>(path);
  const auto open = [file] {
    return [file, position = Index{0}](Index bytes) mutable {
      return file->read(std::exchange(position, position + bytes), bytes);
    };
  };
  return matrix_node(dense_npy_matrix(read_npy_array({file->size(), open})));
}

}  // namespace pdre::input
