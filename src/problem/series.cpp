#include "problem/series.hpp"

#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "core/text.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

[[noreturn]] void fail() {
  throw OutputError(text("cannot keep the time series in a scratch file in ", scratch_folder(),
                         ": ", std::strerror(errno), ". Set TMPDIR, or store fewer times"));
}

// Unlinked at once, so nothing is left behind however the process ends.
std::FILE* open_scratch_file() {
  std::string name = scratch_folder() + "/pdre-series-XXXXXX";
  const int descriptor = mkstemp(name.data());
  if (descriptor < 0) fail();
  unlink(name.c_str());
  std::FILE* file = fdopen(descriptor, "w+b");
  if (file == nullptr) fail();
  return file;
}

}  // namespace

std::string scratch_folder() {
  const char* folder = std::getenv("TMPDIR");
  return folder != nullptr && *folder != '\0' ? folder : "/tmp";
}

void Series::store(Matrix item, bool is_factor) {
  is_factor_.resize(size());
  is_factor_.push_back(is_factor);
  const std::size_t bytes = item.size() * sizeof(double);
  if (spilled_.empty() && bytes <= budget_) {
    budget_ -= bytes;
    held_.push_back(std::move(item));
    return;
  }
  if (!scratch_) scratch_.reset(open_scratch_file());
  if (bytes > 0 && (std::fseek(scratch_.get(), scratch_bytes_, SEEK_SET) != 0 ||
                    std::fwrite(item.data(), 1, bytes, scratch_.get()) != bytes ||
                    std::fflush(scratch_.get()) != 0)) {
    fail();
  }
  spilled_.push_back({item.rows(), item.cols(), scratch_bytes_});
  scratch_bytes_ += static_cast<long>(bytes);
}

std::pair<int, int> Series::shape(int index) const {
  const int held = static_cast<int>(held_.size());
  const int rows = index < held ? held_.at(index).rows() : spilled_.at(index - held).rows;
  if (is_factor_.at(index)) return {rows, rows};
  return {rows, index < held ? held_[index].cols() : spilled_[index - held].cols};
}

Matrix Series::operator[](int index) const {
  return is_factor_.at(index) ? outer(fetch(index)) : fetch(index);
}

Symmetric Series::symmetric(int index) const {
  return (is_factor_.at(index) ? Symmetric::of_factor : Symmetric::of_matrix)(fetch(index));
}

Matrix Series::fetch(int index) const {
  if (index < static_cast<int>(held_.size())) return held_.at(index);
  const Spilled& place = spilled_.at(index - held_.size());
  Matrix item(place.rows, place.cols);
  if (!item.empty() &&
      (std::fseek(scratch_.get(), place.offset, SEEK_SET) != 0 ||
       std::fread(item.data(), sizeof(double), item.size(), scratch_.get()) != item.size())) {
    fail();
  }
  return item;
}

}  // namespace pdre
