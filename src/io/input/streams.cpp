#include "io/input/streams.hpp"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

namespace pdre::input {
namespace {

constexpr Index kChunk = Index{1} << 16;

[[noreturn]] void refuse_unopened() { refuse("cannot open the file: ", std::strerror(errno)); }

}  // namespace

BinaryFile::BinaryFile(const std::string& path) : stream_(path, std::ios::binary | std::ios::ate) {
  if (!stream_) refuse_unopened();
  size_ = stream_.tellg();
}

void BinaryFile::read(Index position, void* target, Index bytes) const {
  if (bytes > size_ - position) refuse("the file is truncated: it ends after ", size_, " bytes");
  if (!stream_.seekg(position).read(static_cast<char*>(target), bytes)) {
    refuse("reading failed at byte ", position);
  }
}

std::uint64_t decode_unsigned(const unsigned char* bytes, int width, bool big_endian) {
  std::uint64_t value = 0;
  for (int i = 0; i < width; ++i) value = value << 8 | bytes[big_endian ? i : width - 1 - i];
  return value;
}

Index little_endian_field(std::string_view record, Index at, int width) {
  const auto* bytes = reinterpret_cast<const unsigned char*>(record.data());
  return static_cast<Index>(
      std::min(decode_unsigned(bytes + at, width, false), std::uint64_t{1} << 56));
}

SequentialFile::SequentialFile(const std::string& path)
    : file_(gzopen(path.c_str(), "rb"), gzclose) {
  if (!file_) refuse_unopened();
}

std::string SequentialFile::read(Index bytes) {
  std::string data(bytes, '\0');
  const int count = gzread(file_.get(), data.data(), static_cast<unsigned>(bytes));
  int status = Z_OK;
  gzerror(file_.get(), &status);
  if (status == Z_ERRNO) refuse("reading failed: ", std::strerror(errno));
  if (status == Z_BUF_ERROR) refuse("the file is truncated: its gzip stream ends too early");
  if (status != Z_OK || count < 0) refuse("the file is damaged: its gzip stream fails its check");
  data.resize(count);
  return data;
}

bool holds_bytes(const std::string& path, Index bytes) {
  SequentialFile file(path);
  if (!file.gzipped()) return BinaryFile(path).size() >= bytes;
  while (bytes > 0) {
    const std::string chunk = file.read(kChunk);
    if (chunk.empty()) return false;
    bytes -= std::ssize(chunk);
  }
  return true;
}

LineReader::LineReader(const std::string& path) : file_(path) {
  const std::string start = file_.read(kChunk);
  if (start.starts_with("\xFF\xFE")) encoding_ = Encoding::utf16_little;
  if (start.starts_with("\xFE\xFF")) encoding_ = Encoding::utf16_big;
  append(start);
  if (buffer_.starts_with("\xEF\xBB\xBF")) position_ = 3;
}

bool LineReader::next() {
  const auto is_line_end = [](char c) { return c == '\n' || c == '\r'; };
  if (position_ == buffer_.size() && !refill()) return false;
  if (after_return_ && buffer_[position_] == '\n') ++position_;
  after_return_ = false;
  std::size_t length = 0;
  do {
    const char* start = buffer_.data() + position_;
    length =
        std::find_if(start + length, start + (buffer_.size() - position_), is_line_end) - start;
  } while (position_ + length == buffer_.size() && refill());

  const bool has_end = position_ + length < buffer_.size();
  if (!has_end && length == 0) return false;
  line_ = std::string_view(buffer_).substr(position_, length);
  position_ += length;
  if (has_end) after_return_ = buffer_[position_++] == '\r';
  terminated_ = has_end || line_.back() == ' ' || line_.back() == '\t';
  ++number_;
  return true;
}

bool LineReader::refill() {
  buffer_.erase(0, position_);
  position_ = 0;
  const std::size_t before = buffer_.size();
  append(file_.read(kChunk));
  return buffer_.size() > before;
}

void LineReader::append(std::string_view raw) {
  const std::size_t before = buffer_.size();
  if (encoding_ == Encoding::bytes) {
    buffer_ += raw;
  } else {
    if (raw.size() % 2 != 0) refuse("the file is truncated: it ends inside a UTF-16 character");
    for (std::size_t i = 0; i < raw.size(); i += 2) {
      const auto* bytes = reinterpret_cast<const unsigned char*>(&raw[i]);
      append_utf16(decode_unsigned(bytes, 2, encoding_ == Encoding::utf16_big));
    }
  }
  if (buffer_.find('\0', before) != std::string::npos) {
    refuse("the file holds zero bytes, so it is damaged or is not text. pdre reads MAT, HDF5, ",
           ".npy, .npz, PETSc binary, Matrix Market and plain text");
  }
}

void LineReader::append_utf16(std::uint32_t unit) {
  const std::uint32_t high = std::exchange(high_surrogate_, 0);
  if (high != 0 && unit >> 10 == 0xDC00 >> 10) {
    buffer_ += utf8(0x10000 + ((high & 0x3FF) << 10 | (unit & 0x3FF)));
    return;
  }
  if (high != 0) buffer_ += utf8(high);
  if (unit >> 10 == 0xD800 >> 10) {
    high_surrogate_ = unit;
  } else {
    buffer_ += utf8(unit);
  }
}

}  // namespace pdre::input
