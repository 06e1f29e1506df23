// The multifrontal method (Duff and Reid, ACM TOMS 9, 1983). Each front's part of the factors goes
// straight to where the sweeps read it. For LU the fronts hold (A S)ᵀ, so that LAPACK's exchanges
// of rows are those of our columns.

#include "direct/fronts.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "dense/partial_factor.hpp"

namespace pdre {
namespace {

using Front = AssemblyTree::Front;

// So that the units of the columns do not choose the pivots. Powers of two add no rounding.
std::vector<double> scales_for(std::vector<double> largest, bool cholesky) {
  for (double& size : largest)
    size = cholesky || !std::isnormal(size) ? 1 : std::ldexp(1.0, -std::ilogb(size));
  return largest;
}

// Collects the factors, front by front.
class Elimination {
 public:
  Elimination(const AssemblyTree& tree, std::vector<double> scales, bool cholesky)
      : tree_(tree), pivoted_(tree.order.size()) {
    const int n = static_cast<int>(tree.order.size());
    std::size_t rows = 0, values = 0;
    for (const auto& [count, positions, parent] : tree.fronts) {
      rows += (count / Supernodal::kWidest + 1) * positions.size();
      values += count * (2 * positions.size() - count + 1) / 2;
    }
    factors_.lower = Supernodal::with_room(n, rows, values);
    if (!cholesky) factors_.upper_transposed = Supernodal::with_room(n, rows, values);
    factors_.row_position.resize(n);
    for (int k = 0; k < n; ++k) factors_.row_position[tree.order[k]] = k;
    std::iota(pivoted_.begin(), pivoted_.end(), 0);
    factors_.column_scale = std::move(scales);
  }

  const std::vector<int>& positions() const { return factors_.row_position; }
  const std::vector<double>& scales() const { return factors_.column_scale; }

  bool eliminate(Matrix& entries, const Front& front) {
    const int count = front.count;
    if (!factors_.upper_transposed) {
      if (!eliminate_by_cholesky(entries, count)) return false;
      factors_.lower.append(columns(entries, 0, count), front.positions);
      return true;
    }
    std::vector<int> labels = front.positions;
    if (!eliminate_by_lu(entries, count, labels)) return false;
    factors_.lower.append(tr(rows(entries, 0, count)), front.positions);
    for (int j = 0; j < count; ++j) {
      entries(j, j) = 1;
      pivoted_[labels[j]] = front.positions[j];
    }
    factors_.upper_transposed->append(columns(entries, 0, count), labels);
    return true;
  }

  // `rest` is what is left on the boundary, by position.
  SparseFactors finish(View rest) {
    auto& [lower, upper, positions, column_positions, scales, boundary, schur] = factors_;
    for (std::size_t k = 0; upper && k < upper->rows.size(); ++k)
      upper->rows.data()[k] = pivoted_[upper->rows.data()[k]];
    for (const int position : positions) column_positions.push_back(pivoted_[position]);
    boundary = tree_.boundary;
    schur = Matrix(rest.rows, rest.rows);
    const int interior = lower.size - rest.rows;
    for (int j = 0; j < rest.rows; ++j) {
      for (int i = 0; i < rest.rows; ++i) {
        const int row = positions[boundary[i]] - interior, col = positions[boundary[j]] - interior;
        schur(i, j) = (upper || col > row ? rest(col, row) : rest(row, col)) / scales[boundary[j]];
      }
    }
    return std::move(factors_);
  }

 private:
  const AssemblyTree& tree_;
  SparseFactors factors_;
  std::vector<int> pivoted_;  ///< Where the exchanges have taken the column at each position.
};

// Adds what a child has left to its parent's entries. That is done at once, since a front may have
// thousands of children.
void extend_add(Matrix& sum, const Front& parent, const Matrix& entries, const Front& child,
                bool lower_only) {
  std::vector<int> to(child.positions.size());
  for (int i = child.count, place = 0; i < entries.rows(); to[i++] = place) {
    while (parent.positions[place] != child.positions[i]) ++place;
  }
  for (int j = child.count; j < entries.rows(); ++j) {
    double* column = &sum(0, to[j]);
    for (int i = lower_only ? j : child.count; i < entries.rows(); ++i)
      column[to[i]] += entries(i, j);
  }
}

}  // namespace

std::optional<SparseFactors> factor_by_fronts(const SparsePattern& pattern, const double* values,
                                              const AssemblyTree& tree, int borrowed,
                                              bool cholesky) {
  const int n = pattern.size();
  std::vector<double> largest(n), mirrored(cholesky ? 0 : pattern.columns.size());
  std::vector<std::int64_t> next(pattern.starts);
  for (std::size_t k = 0; k < mirrored.size(); ++k) {
    const std::int64_t column = pattern.columns[k];
    mirrored[next[column]++] = values[k];
    largest[column] = std::max(largest[column], std::abs(values[k]));
  }
  Elimination elimination(tree, scales_for(std::move(largest), cholesky), cholesky);
  const std::vector<double>& scales = elimination.scales();

  std::vector<Matrix> sums(tree.fronts.size());
  const auto sum_of = [&](int f) -> Matrix& {
    const auto size = static_cast<int>(tree.fronts[f].positions.size());
    return sums[f].empty() ? sums[f] = Matrix(size, size) : sums[f];
  };
  std::vector<int> places(n);
  for (int f = 0;; ++f) {
    const Front& front = tree.fronts[f];
    Matrix entries = std::move(sum_of(f));
    for (int i = 0; i < entries.rows(); ++i) places[front.positions[i]] = i;
    for (int j = 0; j < (front.count > 0 ? front.count : entries.rows()); ++j) {
      const int node = tree.order[front.positions[j]];
      for (auto k = pattern.starts[node]; k < pattern.starts[node + 1]; ++k) {
        const auto other = static_cast<int>(pattern.columns[k]);
        const int position = elimination.positions()[other];
        if (position < front.positions[j] || std::max(node, other) < borrowed) continue;
        entries(places[position], j) += values[k] * scales[other];
        if (!cholesky && other != node) entries(j, places[position]) += mirrored[k] * scales[node];
      }
    }
    if (front.count == 0) return elimination.finish(entries);
    if (!elimination.eliminate(entries, front)) return std::nullopt;
    extend_add(sum_of(front.parent), tree.fronts[front.parent], entries, front, cholesky);
  }
}

std::optional<SparseFactors> factor_front(Matrix front, int count, bool cholesky) {
  std::vector<int> all(front.rows());
  std::iota(all.begin(), all.end(), 0);
  const AssemblyTree tree{all, {{count, all}}, {all.begin() + count, all.end()}};
  Elimination elimination(tree, scales_for(column_norms(front), cholesky), cholesky);
  if (!cholesky) {
    front = copy(tr(front));
    scale_rows(front, elimination.scales());
  }
  if (!elimination.eliminate(front, tree.fronts.front())) return std::nullopt;
  const int rest = front.rows() - count;
  return elimination.finish(part(front, count, count, rest, rest));
}

}  // namespace pdre
