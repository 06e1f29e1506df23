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
  Item record{item.rows(), item.cols(), is_factor, nullptr, scratch_bytes_};
  const std::size_t bytes = item.size() * sizeof(double);
  if (bytes <= budget_) {
    budget_ -= bytes;
    record.held = std::make_shared<const Matrix>(std::move(item));
  } else {
    if (!scratch_) scratch_.reset(open_scratch_file());
    if (std::fseek(scratch_.get(), scratch_bytes_, SEEK_SET) != 0 ||
        std::fwrite(item.data(), 1, bytes, scratch_.get()) != bytes ||
        std::fflush(scratch_.get()) != 0) {
      fail();
    }
    scratch_bytes_ += static_cast<long>(bytes);
  }
  items_.push_back(std::move(record));
}

std::pair<int, int> Series::shape(int index) const {
  const Item& item = items_.at(index);
  return {item.rows, item.is_factor ? item.rows : item.cols};
}

Matrix Series::operator[](int index) const {
  return items_.at(index).is_factor ? outer(fetch(index)) : fetch(index);
}

Symmetric Series::symmetric(int index) const {
  return (items_.at(index).is_factor ? Symmetric::of_factor : Symmetric::of_matrix)(fetch(index));
}

Matrix Series::fetch(int index) const {
  const Item& place = items_.at(index);
  if (place.held) return *place.held;
  Matrix item(place.rows, place.cols);
  if (std::fseek(scratch_.get(), place.offset, SEEK_SET) != 0 ||
      std::fread(item.data(), sizeof(double), item.size(), scratch_.get()) != item.size()) {
    fail();
  }
  return item;
}

}  // namespace pdre
