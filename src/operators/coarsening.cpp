// Classical aggressive coarsening (Stüben, J. Comput. Appl. Math. 128, 2001). Rows take their turns
// by the distance from one seed, whichever rank has them, so a regular grid gets a regular coarse
// one. BoomerAMG's is irregular where ranks meet, which cost 44 % more iterations on 16 of them.

#include "operators/coarsening.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "core/mpi.hpp"
#include "linalg/compressed_rows.hpp"
#include "linalg/sparse.hpp"

namespace pdre {
namespace {

// A row depends on those that weigh this much of its heaviest neighbour, unless all together weigh
// so little that smoothing solves it. The limit keeps the work for a dense row in bounds.
constexpr double kStrong = 0.25, kLeastSum = 0.3;
constexpr int kMostDependences = 64;
// A fine row is at most so many dependences away from a coarse one, if they are mutual. The few
// that are further away get more passes of their own.
constexpr int kReach = 3, kMostPasses = 8;
// A rank that has to wait for another looks no further beyond that turn, since all is waiting
// there. From 4 to 16 take as long on 16 ranks.
constexpr double kLookAhead = 8;
// On a 3D grid these keep the trilinear weights and no others.
constexpr int kMostWeights = 8;
constexpr float kLeastWeight = 0.25;

// A number for each of a rank's rows, which may be followed by one for each ghost.
using Labels = std::vector<double>;
// The number of a column, and a value.
using Entry = std::pair<PetscInt, float>;
using Entries = std::vector<Entry>;

template <class Value>
std::vector<Value> picked(const std::vector<Value>& x, const std::vector<int>& rows) {
  std::vector<Value> some(rows.size());
  std::ranges::transform(rows, some.begin(), [&](int i) { return x[i]; });
  return some;
}

Handle<Mat> matrix_of(const Layout& rows, const Layout& cols, const auto& fill) {
  CompressedRows a;
  Entries row;
  for (int i = 0; i < rows.local_rows(); ++i, row.clear()) {
    fill(i, row);
    std::ranges::sort(row, {}, &Entry::first);
    for (const auto& [j, value] : row) a.columns.push_back(j), a.values.push_back(value);
    a.starts.push_back(static_cast<PetscInt>(a.columns.size()));
  }
  return a.matrix(rows, cols);
}

GhostedRows dependences_in(const GhostedRows& a) {
  Labels least(a.own, kInfinity);
  for (int i = 0; i < a.own; ++i) {
    double sum = 0, heaviest = 0;
    for (PetscInt k = a.starts[i]; k < a.starts[i + 1]; ++k) {
      sum += a.values[k];
      if (a.columns[k] != i) heaviest = std::max(heaviest, a.values[k]);
    }
    if (sum > kLeastSum) least[i] = kStrong * heaviest;
  }
  // A row that smoothing solves has no error to pass on.
  least = a.with_their_ghosts(std::move(least));
  std::vector<int> count(a.own);
  return a.where([&](int i, int j, double w) {
    return i != j && w > least[i] && least[j] < kInfinity && count[i]++ < kMostDependences;
  });
}

// The distance from a seed, and in its fraction the number of the row. Every row starts as a seed,
// and gives way to any that it reaches with a lower label. Those that are left only cause seams.
Labels turns_in(const GhostedRows& graph, const Layout& layout) {
  constexpr double kSeedStep = 1 << 16;
  constexpr int kMostSweeps = 64;
  const auto n = static_cast<double>(layout.size()),
             first = static_cast<double>(layout.first_row());
  Labels turns(graph.with_ghosts);
  for (int i = 0; i < graph.own; ++i)
    turns[i] = kSeedStep * std::fmod(first + i + std::floor(n / 2), n);
  bool changed = true;
  for (int sweep = 0; sweep < kMostSweeps && on_any_rank(layout.comm(), changed); ++sweep) {
    changed = false;
    graph.fetch(turns.data(), turns.data());
    for (int step = 0; step < graph.own; ++step) {
      const int i = sweep % 2 == 0 ? step : graph.own - 1 - step;
      double least = turns[i];
      for (const int j : graph.columns_of(i)) least = std::min(least, turns[j] + 1);
      changed |= least < std::exchange(turns[i], least);
    }
  }
  for (int i = 0; i < graph.own; ++i) turns[i] = std::fmod(turns[i], kSeedStep) + (first + i) / n;
  return turns;
}

constexpr double kOpen = 0, kFine = 1, kCoarse = 2;

// In its turn an open row becomes coarse, unless it depends on one that is. Ends with fresh ghosts.
void decide(const GhostedRows& graph, const Labels& turns, Labels& states, MPI_Comm comm) {
  std::vector<std::pair<double, int>> open;
  for (int i = 0; i < graph.own; ++i) {
    if (states[i] == kOpen) open.emplace_back(turns[i], i);
  }
  std::ranges::sort(open);
  for (auto first = open.begin();;) {
    graph.fetch(states.data(), states.data());
    if (!on_any_rank(comm, first != open.end())) return;
    double last_turn = kInfinity;
    for (auto row = first; row != open.end() && row->first <= last_turn; ++row) {
      const auto [turn, i] = *row;
      if (states[i] != kOpen) continue;
      bool waits = false, fine = false;
      for (const int j : graph.columns_of(i)) {
        waits |= states[j] == kOpen && turns[j] < turn;
        fine |= states[j] == kCoarse;
      }
      states[i] = fine ? kFine : waits ? kOpen : kCoarse;
      if (states[i] == kOpen) last_turn = std::min(last_turn, turn + kLookAhead);
    }
    while (first != open.end() && states[first->second] != kOpen) ++first;
  }
}

// Coarse rows, of which hardly any depends on another.
std::vector<int> independent_rows(const GhostedRows& graph, Labels turns, MPI_Comm comm) {
  turns = graph.with_their_ghosts(std::move(turns));
  Labels states(graph.with_ghosts);
  for (int i = 0; i < graph.own; ++i) states[i] = graph.columns_of(i).empty() ? kFine : kOpen;
  decide(graph, turns, states, comm);
  // Turns that run against a flow leave every row coarse, so those go again in the opposite order.
  const Labels first = states;
  for (int i = 0; i < graph.own; ++i) {
    for (const int j : graph.columns_of(i)) {
      if (j != i && first[i] == kCoarse && first[j] == kCoarse) states[i] = kOpen;
    }
  }
  for (double& turn : turns) turn = -turn;
  decide(graph, turns, states, comm);
  std::vector<int> rows;
  for (int i = 0; i < graph.own; ++i) {
    if (states[i] == kCoarse) rows.push_back(i);
  }
  return rows;
}

// The graph of these rows, in which one depends on itself, and on those that it reaches directly or
// by two paths of two steps.
GhostedRows graph_among(const std::vector<int>& rows, const GhostedRows& graph, const Layout& all) {
  const Layout some(all.comm(), std::ssize(rows), PETSC_DECIDE);
  Labels in_all(graph.own), in_some(graph.own, -1);
  std::iota(in_all.begin(), in_all.end(), all.first_row());
  for (auto number = static_cast<double>(some.first_row()); const int i : rows)
    in_some[i] = number++;
  in_all = graph.with_their_ghosts(in_all);
  in_some = graph.with_their_ghosts(in_some);
  const auto step = [&](const Labels& numbers, int i, Entries& row) {
    if (numbers[i] >= 0) row.emplace_back(static_cast<PetscInt>(numbers[i]), 2);
    for (const int j : graph.columns_of(i)) {
      if (numbers[j] >= 0) row.emplace_back(static_cast<PetscInt>(numbers[j]), 1);
    }
  };
  const Handle<Mat> paths =
      sparse_product(matrix_of(some, all, [&](int i, Entries& row) { step(in_all, rows[i], row); }),
                     matrix_of(all, some, [&](int i, Entries& row) { step(in_some, i, row); }));
  return GhostedRows(paths).where([](int, int, double count) { return count >= 2; });
}

// What smoothing the fine rows makes of a constant, which falls towards a boundary or a penalty.
// Two sweeps gave the fewest iterations on a dozen kinds of 3D mesh. Where a flow piles up it would
// grow, and the next level's smoother diverge.
Labels smoothed_ones(const GhostedRows& a, const GhostedRows& graph,
                     const std::vector<bool>& is_coarse) {
  Labels x(a.own);
  for (int i = 0; i < a.own; ++i) x[i] = graph.columns_of(i).empty() ? 0 : 1;
  for (int sweep = 0; sweep < 2; ++sweep) {
    const Labels last = a.with_their_ghosts(x);
    for (int i = 0; i < a.own; ++i) {
      double sum = 0;
      for (PetscInt k = a.starts[i]; k < a.starts[i + 1]; ++k)
        sum += a.values[k] * last[a.columns[k]];
      if (!is_coarse[i]) x[i] = std::min(sum, 1.0);
    }
  }
  return x;
}

// Positive weights of coarse rows that add up to 1, followed by zeros.
using Shares = std::array<Entry, kMostWeights>;

Shares heaviest_of(Entries& entries) {
  Shares kept{};
  if (entries.empty()) return kept;
  const float least = kLeastWeight * std::ranges::max(entries, {}, &Entry::second).second;
  std::erase_if(entries, [&](const Entry& entry) { return entry.second <= least; });
  std::ranges::partial_sort_copy(entries, kept, std::greater(), &Entry::second, &Entry::second);
  float sum = 0;
  for (const Entry& entry : kept) sum += entry.second;
  for (Entry& entry : kept) entry.second /= sum;
  return kept;
}

// Any other row takes the mean of the weights of those that it depends on, as far as they have any.
std::vector<Shares> spread(const GhostedRows& graph, const std::vector<bool>& settled,
                           std::vector<Shares> weights) {
  graph.fetch(weights.data(), weights.data());
  std::vector<Shares> next = weights;
  Entries sum;
  for (int i = 0; i < graph.own; ++i, sum.clear()) {
    if (settled[i]) continue;
    for (PetscInt k = graph.starts[i]; k < graph.starts[i + 1]; ++k) {
      for (const auto& [j, weight] : weights[graph.columns[k]]) {
        if (weight == 0) break;
        auto entry = std::ranges::find(sum, j, &Entry::first);
        if (entry == sum.end()) entry = sum.insert(entry, {j, 0});
        entry->second += static_cast<float>(graph.values[k]) * weight;
      }
    }
    next[i] = heaviest_of(sum);
  }
  return next;
}

}  // namespace

Handle<Mat> coarsen(const GhostedRows& jacobi, const Layout& layout, std::vector<double>& fields) {
  const MPI_Comm comm = layout.comm();
  fields = jacobi.with_their_ghosts(fields);
  const GhostedRows a = jacobi.where([&](int i, int j, double) { return fields[i] == fields[j]; });
  const GhostedRows graph = dependences_in(a);
  const Labels turns = turns_in(graph, layout);
  std::vector<int> coarse = independent_rows(graph, turns, comm);
  if (!on_any_rank(comm, !coarse.empty())) return {};
  // That leaves half of a 3D grid, and this an eighth.
  const GhostedRows second = graph_among(coarse, graph, layout);
  coarse = picked(coarse, independent_rows(second, picked(turns, coarse), comm));
  const Layout next(comm, std::ssize(coarse), PETSC_DECIDE);
  if (next.size() > layout.size() - layout.size() / 10) return {};

  std::vector<bool> is_coarse(a.own);
  std::vector<Shares> weights(a.with_ghosts);
  for (PetscInt number = next.first_row(); const int i : coarse) {
    is_coarse[i] = true;
    weights[i][0] = {number++, 1};
  }
  std::vector<bool> settled = is_coarse;
  for (int pass = 1; pass <= kMostPasses; ++pass) {
    weights = spread(graph, settled, std::move(weights));
    if (pass < kReach) continue;
    for (int i = 0; i < a.own; ++i)
      settled[i] = weights[i][0].second > 0 || graph.columns_of(i).empty();
    if (!on_any_rank(comm, std::ranges::count(settled, false) > 0)) break;
  }
  const Labels sums = smoothed_ones(a, graph, is_coarse);
  fields = picked(fields, coarse);
  return matrix_of(layout, next, [&](int i, Entries& row) {
    for (const auto& [j, weight] : weights[i]) {
      if (weight * sums[i] > 0) row.emplace_back(j, weight * sums[i]);
    }
  });
}

}  // namespace pdre
