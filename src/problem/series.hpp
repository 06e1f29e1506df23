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
  void push_back(Matrix item) { store(std::move(item), {}); }
  /// A factor is kept as it is, which takes less room.
  void push_back(const Symmetric& y);
  /// A sum of a matrix and a factor, whose last columns are `transient`. If the last item was such
  /// a sum, this matrix must be all of that but its transient, and mostly only the factor is kept.
  void push_increment(const Symmetric& y, int transient);
  /// The last item once more, which takes no room.
  void repeat() { items_.push_back(items_.back()); }
  Matrix operator[](int index) const;
  /// A symmetric item in the form in which it is kept.
  Symmetric symmetric(int index) const;
  /// The rows and columns of an item, without fetching it.
  std::pair<int, int> shape(int index) const;

 private:
  /// Its columns are a matrix, then those of a factor that last, then transient ones.
  struct Item {
    bool has_factor = false;
    int rise = 0, transient = 0;
    int before = -1;  ///< The item whose lasting part stands for the matrix, if any.
    /// About how many columns have to be gathered to reach a matrix. 0 if none may follow it.
    int chain = 0;
    int rows = 0, cols = 0;
    std::shared_ptr<const Matrix> held = {};  ///< Null if it lies at `offset` in the scratch file.
    long offset = 0;
  };
  struct CloseFile {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  void store(Matrix item, Item record);
  Matrix fetch(int index) const;

  std::size_t budget_;
  std::vector<Item> items_;
  std::unique_ptr<std::FILE, CloseFile> scratch_;
  long scratch_bytes_ = 0;
};

}  // namespace pdre
