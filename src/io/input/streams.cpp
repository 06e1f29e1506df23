#include "io/input/streams.hpp"

#include <unicode/unistr.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

namespace pdre::input {
namespace {

constexpr Index kChunk = Index{1} << 16;

[[noreturn]] void refuse_unopened() { refuse("cannot open the file: ", std::strerror(errno)); }

}  // namespace

BinaryFile::BinaryFile(const std::string& path) : stream_(path, std::ios::binary | std::ios::ate) {
  if (!stream_) refuse_unopened();
  size_ = stream_.tellg();
}

std::string BinaryFile::read(Index position, Index bytes) const {
  if (bytes > size_ - position) refuse("the file is truncated: it ends after ", size_, " bytes");
  std::string data(bytes, '\0');
  if (!stream_.seekg(position).read(data.data(), bytes))
    refuse("reading failed at byte ", position);
  return data;
}

std::uint64_t decode_unsigned(std::string_view bytes, bool big_endian) {
  std::uint64_t value = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i)
    value = value << 8 | static_cast<unsigned char>(bytes[big_endian ? i : bytes.size() - 1 - i]);
  return value;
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
  UErrorCode status = U_ZERO_ERROR;
  int mark = 0;
  const char* encoding =
      ucnv_detectUnicodeSignature(start.data(), static_cast<int>(start.size()), &mark, &status);
  decoder_.adoptInstead(ucnv_open(encoding != nullptr ? encoding : "UTF-8", &status));
  ucnv_setToUCallBack(decoder_.getAlias(), UCNV_TO_U_CALLBACK_ESCAPE, UCNV_ESCAPE_C, nullptr,
                      nullptr, &status);
  if (U_FAILURE(status)) refuse("the text cannot be decoded: ", u_errorName(status));
  append(std::string_view(start).substr(mark));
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
  if (buffer_.size() == before) append(file_.read(kChunk));  // It was part of a character.
  return buffer_.size() > before;
}

// The end of the file is an empty `raw`.
void LineReader::append(std::string_view raw) {
  // Each byte may become \xNN, as may those of a character that the last chunk left unfinished.
  std::u16string units(4 * (raw.size() + 4), 0);
  const char* source = raw.data();
  char16_t* end = units.data();
  UErrorCode status = U_ZERO_ERROR;
  ucnv_toUnicode(decoder_.getAlias(), &end, end + units.size(), &source, source + raw.size(),
                 nullptr, raw.empty(), &status);
  if (U_FAILURE(status)) refuse("the text cannot be decoded: ", u_errorName(status));
  const std::size_t before = buffer_.size();
  icu::UnicodeString(units.data(), static_cast<int>(end - units.data())).toUTF8String(buffer_);
  if (buffer_.find('\0', before) != std::string::npos) {
    refuse("the file holds zero bytes, so it is damaged or is not text. pdre reads MAT, HDF5, ",
           ".npy, .npz, PETSc binary, Matrix Market and plain text");
  }
}

}  // namespace pdre::input
