#pragma once

#include <cstdio>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "dense/symmetric.hpp"

namespace pdre {

/// $TMPDIR, or else /tmp.
std::string scratch_folder();

/// A list of small matrices that only grows. Those beyond a memory budget go to a scratch file in
/// $TMPDIR, so a long time series needs disk and not memory. It does not communicate, and by
/// convention only rank 0 fills it. Throws OutputError if the scratch file fails.
class Series {
 public:
  static constexpr std::size_t kMemoryBudget = std::size_t{256} << 20;

  explicit Series(std::size_t memory_budget = kMemoryBudget) : budget_(memory_budget) {}

  int size() const { return static_cast<int>(items_.size()); }
  void push_back(Matrix item) { store(std::move(item), false); }
  /// A factor is kept as it is, which takes less room.
  void push_back(const Symmetric& y) { store(y.factored() ? y.factor() : y.whole(), y.factored()); }
  /// The last item once more, which takes no room.
  void repeat() { items_.push_back(items_.back()); }
  Matrix operator[](int index) const;
  /// A symmetric item in the form in which it is kept.
  Symmetric symmetric(int index) const;
  /// The rows and columns of an item, without fetching it.
  std::pair<int, int> shape(int index) const;

 private:
  struct Item {
    int rows, cols;
    bool is_factor;
    std::shared_ptr<const Matrix> held;  ///< Null if it lies at `offset` in the scratch file.
    long offset;
  };
  struct CloseFile {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  void store(Matrix item, bool is_factor);
  Matrix fetch(int index) const;

  std::size_t budget_;
  std::vector<Item> items_;
  std::unique_ptr<std::FILE, CloseFile> scratch_;
  long scratch_bytes_ = 0;
};

}  // namespace pdre
