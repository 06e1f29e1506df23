#include "io/input/mat5_check.hpp"

#include <matio.h>

#include <algorithm>
#include <array>

namespace pdre::input {
namespace {

constexpr Index kHeaderBytes = 128, kTagBytes = 8, kChunk = Index{1} << 16;
constexpr int kDeepestNesting = 64;

template <class... Parts>
[[noreturn]] void refuse_damage(const Parts&... parts) {
  refuse("the file is damaged: ", parts...);
}

// The bytes of one variable from its matrix tag on, inflated if it is compressed.
class VariableStream {
 public:
  VariableStream(const BinaryFile& file, Index position) : file_(file) {
    std::array<unsigned char, kTagBytes> bytes{};
    file.read(kHeaderBytes - 2, bytes.data(), 1);
    big_endian_ = bytes[0] == 'M';
    file.read(position, bytes.data(), kTagBytes);
    compressed_ = word(bytes.data()) == MAT_T_COMPRESSED;
    if (!compressed_ && word(bytes.data()) != MAT_T_MATRIX)
      refuse_damage("no variable starts here");
    next_ = compressed_ ? position + kTagBytes : position;
    end_ = position + kTagBytes + word(&bytes[4]);
    if (end_ > file.size()) {
      refuse("the file is truncated: it has ", file.size(), " bytes, and the variable needs ",
             end_);
    }
    if (inflateInit(&zlib_) != Z_OK) throw std::bad_alloc();
  }
  ~VariableStream() { inflateEnd(&zlib_); }
  VariableStream(const VariableStream&) = delete;
  VariableStream& operator=(const VariableStream&) = delete;

  Index end_in_file() const { return end_; }
  Index offset() const { return offset_; }
  bool big_endian() const { return big_endian_; }
  Index word(const void* bytes) const {
    return Index(decode_unsigned(static_cast<const unsigned char*>(bytes), 4, big_endian_));
  }

  std::string take(Index bytes) {
    std::string data(bytes, '\0');
    if (fill(data) < bytes) refuse_damage("the data is shorter than its header announces");
    offset_ += bytes;
    return data;
  }

  // Empty at the end.
  std::string take_some() {
    std::string data(kChunk, '\0');
    data.resize(fill(data));
    offset_ += std::ssize(data);
    return data;
  }

  void skip_to(Index offset) {
    if (!compressed_ && offset > offset_ && offset - offset_ <= end_ - next_) {
      next_ += offset - offset_;
      offset_ = offset;
    }
    while (offset_ < offset) take(std::min(kChunk, offset - offset_));
  }

  // zlib compares the checksum when it reaches the end of the stream.
  void finish() {
    for (std::string rest(kChunk, '\0'); compressed_ && !inflated_;) fill(rest);
  }

 private:
  Index fill(std::string& data) {
    if (!compressed_) return fetch(data.data(), std::ssize(data));
    zlib_.next_out = reinterpret_cast<Bytef*>(data.data());
    zlib_.avail_out = static_cast<uInt>(data.size());
    while (zlib_.avail_out > 0 && !inflated_) {
      if (zlib_.avail_in == 0) {
        zlib_.next_in = input_.data();
        zlib_.avail_in = static_cast<uInt>(fetch(input_.data(), std::ssize(input_)));
      }
      const int status = inflate(&zlib_, Z_NO_FLUSH);
      inflated_ = status == Z_STREAM_END;
      if (!inflated_ && status != Z_OK) {
        refuse_damage("its compressed data ", status == Z_BUF_ERROR ? "ends early" : "is corrupt");
      }
    }
    return std::ssize(data) - zlib_.avail_out;
  }

  Index fetch(void* target, Index bytes) {
    bytes = std::min(bytes, end_ - next_);
    file_.read(next_, target, bytes);
    next_ += bytes;
    return bytes;
  }

  const BinaryFile& file_;
  bool big_endian_ = false, compressed_ = false, inflated_ = false;
  Index next_ = 0, end_ = 0;  // In the file.
  Index offset_ = 0;          // In the inflated data.
  z_stream zlib_{};
  std::array<Bytef, 1 << 14> input_{};
};

struct Element {
  Index type = 0;
  Index bytes = 0;
  std::string start;  // Enough of its data for any header.
};

// Walks through one array and the arrays inside it.
class ArrayCheck {
 public:
  // Reads the array's header.
  ArrayCheck(VariableStream& stream, Index limit) : stream_(stream) {
    const std::string tag = stream.take(kTagBytes);
    end_ = stream.offset() + stream.word(&tag[4]);
    if (stream.word(tag.data()) != MAT_T_MATRIX || end_ > limit)
      refuse_damage("an array is missing");
    if (end_ == stream.offset()) return;
    class_at_ = stream.offset() + kTagBytes + (stream.big_endian() ? 3 : 0);
    const Element flags = next();
    if (flags.type != MAT_T_UINT32 || flags.bytes != 8) refuse_damage("an array has no class");
    class_ = stream.word(flags.start.data()) & 0xFF;
    logical_ = (stream.word(flags.start.data()) & MAT_F_LOGICAL) != 0;
    complex_ = (stream.word(flags.start.data()) & MAT_F_COMPLEX) != 0;
    if (class_ < MAT_C_CELL || class_ > MAT_C_OPAQUE) refuse_damage("there is no class ", class_);
    if (class_ != MAT_C_OPAQUE) read_dimensions();
    const Element name = next();
    name_ = name.start.substr(0, name.start.find('\0'));
  }

  const std::string& name() const { return name_; }
  bool is_object() const { return class_ == MAT_C_OBJECT || class_ >= MAT_C_FUNCTION; }
  bool is_nested() const { return class_ == MAT_C_CELL || class_ == MAT_C_STRUCT; }
  std::optional<Shape> dense_shape() const {
    if (class_ < MAT_C_DOUBLE || class_ > MAT_C_UINT64 || complex_ || logical_ || rank_ != 2 ||
        count_ == 0)
      return std::nullopt;
    return Shape::dense(first_dimension_, last_dimension_);
  }

  void check_data(int depth, std::vector<Index>& mislabelled) {
    if (depth > kDeepestNesting) refuse("cells and structs are nested too deeply");
    if (is_nested()) {
      const Index arrays = capped_product(count_, class_ == MAT_C_STRUCT ? read_field_count() : 1);
      for (Index i = 0; i < arrays; ++i)
        ArrayCheck(stream_, end_).check_data(depth + 1, mislabelled);
    } else if (class_ == MAT_C_SPARSE) {
      next_numbers();
      check_after_row_indices();
    } else if (class_ == MAT_C_CHAR) {
      if (count_ > end_ - stream_.offset()) require_count(0, count_);
    } else if (class_ >= MAT_C_DOUBLE && class_ <= MAT_C_UINT64 && count_ > 0) {
      check_dense_data(mislabelled);
    }
    if (depth > 0) stream_.skip_to(end_);
  }

 private:
  void check_after_row_indices() {
    require_count(next_numbers(), last_dimension_ + 1);
    for (int part = 0; part <= int{complex_}; ++part) next();
  }

  void check_dense_data(std::vector<Index>& mislabelled) {
    const Index stored = next_numbers();
    if (logical_ && end_ - stream_.offset() >= kTagBytes) {
      mislabelled.push_back(class_at_);
      return check_after_row_indices();
    }
    require_count(stored, count_);
    if (complex_) require_count(next_numbers(), count_);
  }

  Element next() {
    constexpr Index kLongestHeader = 256;
    if (end_ - stream_.offset() < kTagBytes) refuse_damage("a part of an array is missing");
    const std::string tag = stream_.take(kTagBytes);
    const Index first = stream_.word(tag.data());
    // Up to four bytes of data share the tag.
    if (first >> 16 > 4) refuse_damage("a part of an array has no type");
    if (first >> 16 != 0) return {first & 0xFFFF, first >> 16, tag.substr(4, first >> 16)};
    const Index bytes = stream_.word(&tag[4]), start = stream_.offset();
    if (bytes > end_ - start) refuse_damage("a part of an array is longer than the whole");
    Element element{first, bytes, stream_.take(std::min(bytes, kLongestHeader))};
    stream_.skip_to(std::min(end_, start + (bytes + 7) / 8 * 8));
    return element;
  }

  // How many numbers the next element holds.
  Index next_numbers() {
    constexpr std::array kWidthOfType{0, 1, 1, 2, 2, 4, 4, 4, 0, 8, 0, 0, 8, 8};
    const Element element = next();
    const int width = element.type < std::ssize(kWidthOfType) ? kWidthOfType[element.type] : 0;
    if (width == 0 || element.bytes % width != 0) refuse_damage("an array's data has no type");
    return element.bytes / width;
  }

  static void require_count(Index stored, Index announced) {
    if (stored != announced) {
      refuse_damage("the header announces ", announced, " numbers, but ", stored, " are stored");
    }
  }

  void read_dimensions() {
    const Element sizes = next();
    const bool integers = sizes.type == MAT_T_INT32 || sizes.type == MAT_T_UINT32;
    if (!integers || sizes.bytes < 8 || sizes.bytes % 4 != 0 ||
        sizes.bytes > std::ssize(sizes.start)) {
      refuse_damage("an array has no dimensions");
    }
    rank_ = sizes.bytes / 4;
    first_dimension_ = stream_.word(sizes.start.data());
    for (Index i = 0; i < sizes.bytes; i += 4) {
      last_dimension_ = stream_.word(&sizes.start[i]);
      if (last_dimension_ > INT32_MAX) refuse_damage("an array has a negative size");
      count_ = capped_product(count_, last_dimension_);
    }
  }

  Index read_field_count() {
    const Element length = next();
    if (length.bytes != 4) refuse_damage("a struct has no field names");
    const Index name_length = stream_.word(length.start.data()), bytes = next().bytes;
    if (bytes == 0) return 0;
    if (name_length == 0 || bytes % name_length != 0) refuse_damage("a struct has no field names");
    return bytes / name_length;
  }

  VariableStream& stream_;
  Index end_ = 0;
  Index class_ = MAT_C_EMPTY;
  Index class_at_ = 0;
  bool complex_ = false;
  bool logical_ = false;
  Index count_ = 1;
  Index rank_ = 0, first_dimension_ = 0, last_dimension_ = 0;
  std::string name_;
};

}  // namespace

std::vector<Mat5Variable> list_mat5(const BinaryFile& file) {
  std::vector<Mat5Variable> variables;
  for (Index position = kHeaderBytes; position < file.size();) {
    std::string name;
    const auto place = [&] {
      return name.empty() ? text("the variable at byte ", position) : "variable " + printable(name);
    };
    at_place(place, [&] {
      VariableStream stream(file, position);
      ArrayCheck array(stream, INT64_MAX);
      name = array.name();
      std::vector<Index> mislabelled;
      if (array.is_nested()) array.check_data(0, mislabelled);
      variables.push_back(
          {name, position, array.is_object(), !mislabelled.empty(), array.dense_shape()});
      position = stream.end_in_file();
    });
  }
  return variables;
}

std::vector<Index> check_mat5(const BinaryFile& file, const Mat5Variable& variable) {
  VariableStream stream(file, variable.position);
  std::vector<Index> mislabelled;
  ArrayCheck(stream, INT64_MAX).check_data(0, mislabelled);
  stream.finish();
  return mislabelled;
}

void write_mended_mat5(const BinaryFile& file, const Mat5Variable& variable,
                       const std::vector<Index>& mislabelled, std::ostream& target) {
  std::string bytes(kHeaderBytes, '\0');
  file.read(0, bytes.data(), kHeaderBytes);
  target << bytes;
  VariableStream stream(file, variable.position);
  auto place = mislabelled.begin();
  while (!(bytes = stream.take_some()).empty()) {
    const Index start = stream.offset() - std::ssize(bytes);
    for (; place != mislabelled.end() && *place < stream.offset(); ++place)
      bytes[*place - start] = MAT_C_SPARSE;
    target << bytes;
  }
}

}  // namespace pdre::input
