#include "direct/pattern.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "dense/algebra.hpp"

namespace pdre {
namespace {

using Index = std::int64_t;

// Automatic nested dissection (George and Liu): a level of a breadth-first search from a remote
// node separates the levels before it from those after it.
class Dissection {
 public:
  explicit Dissection(const SparsePattern& pattern)
      : pattern_(pattern), stages_(pattern.size()), label_(pattern.size()), level_(pattern.size()) {
    std::vector<int> all(pattern.size());
    std::iota(all.begin(), all.end(), 0);
    split(all, 0, kDepth);
  }

  const std::vector<Index>& stages() const { return stages_; }

 private:
  // On 2D grids, deeper levels saved 3 % of the fill, and less time than they took.
  static constexpr int kDepth = 6;

  // The nodes that `root` reaches among those with its label, in order. They get a new label.
  std::vector<int> search(int root) {
    const int within = std::exchange(label_[root], ++labels_);
    std::vector<int> reached{root};
    level_[root] = 0;
    for (std::size_t next = 0; next < reached.size(); ++next) {
      const int node = reached[next];
      for (Index k = pattern_.starts[node]; k < pattern_.starts[node + 1]; ++k) {
        const auto neighbour = static_cast<int>(pattern_.columns[k]);
        if (label_[neighbour] != within) continue;
        label_[neighbour] = labels_;
        level_[neighbour] = level_[node] + 1;
        reached.push_back(neighbour);
      }
    }
    return reached;
  }

  // The level with the fewest nodes for the number of pairs that it parts. −1 if none parts any.
  int separator(const std::vector<int>& reached) const {
    std::vector<double> sizes(level_[reached.back()] + 1);
    for (const int node : reached) ++sizes[level_[node]];
    int best = -1;
    double before = 0, most = 0;
    for (int level = 0; level < std::ssize(sizes); before += sizes[level++]) {
      const double after = static_cast<double>(reached.size()) - before - sizes[level];
      if (before * after / sizes[level] <= most) continue;
      most = before * after / sizes[level];
      best = level;
    }
    return best;
  }

  // Splits each connected piece of the nodes that have this label.
  void split(const std::vector<int>& nodes, int label, int stage) {
    if (stage <= 0) return;
    for (const int node : nodes) {
      if (label_[node] != label) continue;
      const std::vector<int> piece = search(search(node).back());
      const int level = separator(piece);
      if (level < 0) continue;
      for (const int member : piece) {
        if (level_[member] != level) continue;
        stages_[member] = stage;
        label_[member] = -1;
      }
      split(piece, labels_, stage - 1);
    }
  }

  const SparsePattern& pattern_;
  std::vector<Index> stages_;
  std::vector<int> label_, level_;
  int labels_ = 0;
};

}  // namespace

Symmetry symmetry_of(const SparsePattern& pattern, const double* values) {
  const auto& [starts, columns] = pattern;
  std::vector<double> diagonal(pattern.size());
  // For each row, its first entry right of the diagonal that has not met its mirror image.
  std::vector<Index> unmatched(pattern.size());
  bool equal = true;
  for (int i = 0; i < pattern.size(); ++i) {
    const Index middle =
        std::find(columns.begin() + starts[i], columns.begin() + starts[i + 1], i) -
        columns.begin();
    if (middle == starts[i + 1]) return Symmetry::none;
    diagonal[i] = values[middle];
    equal = equal && diagonal[i] > 0;
    unmatched[i] = middle + 1;
    for (Index k = starts[i]; k < middle; ++k) {
      const Index j = columns[k], mirror = unmatched[j]++;
      if (mirror == starts[j + 1] || columns[mirror] != i) return Symmetry::none;
      const double rounding = 4 * kEpsilon * std::min(diagonal[i], diagonal[j]);
      equal = equal && std::abs(values[k] - values[mirror]) <= rounding;
    }
  }
  if (!std::equal(unmatched.begin(), unmatched.end(), starts.begin() + 1)) return Symmetry::none;
  return equal ? Symmetry::values : Symmetry::pattern;
}

// A diagonal pivot is given up below 1/1000 of its row, and elimination changes both.
bool has_weak_diagonal(const SparsePattern& pattern, const double* values) {
  constexpr double kWeak = 0.01, kFew = 0.01;
  int weak_rows = 0;
  for (int i = 0; i < pattern.size(); ++i) {
    double diagonal = 0, largest = 0;
    for (Index k = pattern.starts[i]; k < pattern.starts[i + 1]; ++k) {
      if (pattern.columns[k] == i) diagonal = std::abs(values[k]);
      largest = std::max(largest, std::abs(values[k]));
    }
    if (diagonal < kWeak * largest) ++weak_rows;
  }
  return weak_rows > kFew * pattern.size();
}

std::vector<Index> dissection_stages(const SparsePattern& pattern) {
  return Dissection(pattern).stages();
}

}  // namespace pdre
