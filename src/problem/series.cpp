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

void Series::push_back(const Symmetric& y) {
  if (!y.factored()) return push_back(y.whole());
  store(y.factor(), {.has_factor = true, .transient = y.factor_part().value().cols()});
}

// An item is put together from no more than half as many columns as it has rows.
void Series::push_increment(const Symmetric& y, int transient) {
  const Matrix& z = y.factor_part().value();
  const int rise = z.cols() - transient, chain = items_.empty() ? 0 : items_.back().chain;
  if (chain > 0 && 2 * (chain + z.cols()) <= z.rows())
    store(z, {true, rise, transient, size() - 1, chain + rise + 1});
  else
    store(beside(y.matrix_part().value(), z), {true, rise, transient, -1, rise + 1});
}

void Series::store(Matrix item, Item record) {
  record.rows = item.rows();
  record.cols = item.cols();
  record.offset = scratch_bytes_;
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
  return {item.rows, item.has_factor ? item.rows : item.cols};
}

Matrix Series::operator[](int index) const {
  return items_.at(index).has_factor ? symmetric(index).whole() : fetch(index);
}

Symmetric Series::symmetric(int index) const {
  const Item* item = &items_.at(index);
  Matrix stored = fetch(index);
  if (!item->has_factor) return Symmetric::of_matrix(std::move(stored));
  if (item->chain == 0) return Symmetric::of_factor(std::move(stored));
  std::vector<double> factor;
  for (int count = item->rise + item->transient;; count = item->rise) {
    const double* first = stored.data() + (item->before < 0 ? item->rows * item->rows : 0);
    factor.insert(factor.end(), first, first + count * item->rows);
    if (item->before < 0) break;
    stored = fetch(item->before);
    item = &items_[item->before];
  }
  const int rows = item->rows, cols = static_cast<int>(factor.size()) / std::max(rows, 1);
  return Symmetric::of_sum(resized(stored, rows, rows), {rows, cols, std::move(factor)});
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
