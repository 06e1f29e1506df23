// A partitioner takes as long on the whole graph as a solve does on many ranks. So the ranks gather
// the rows into cells around random seeds, and rank 0 partitions the small graph of those.

#include "linalg/partition.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <numeric>
#include <span>
#include <unordered_map>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "linalg/ghosted_rows.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "linalg/sparse_product.hpp"

namespace pdre {
namespace {

// The first is preferred because METIS catches signals.
#if defined(PETSC_HAVE_PTSCOTCH)
constexpr MatPartitioningType kPartitioner = MATPARTITIONINGPTSCOTCH;
#elif defined(PETSC_HAVE_PARMETIS)
constexpr MatPartitioningType kPartitioner = MATPARTITIONINGPARMETIS;
#else
constexpr MatPartitioningType kPartitioner = nullptr;
#endif

// Measured on a 2D grid and 16 ranks: the borders are 13 % longer than those of squares, and four
// times the cells make that 9 % in twice the time.
constexpr double kCellsPerRank = 128;
// Then a cell of a 2D mesh is complete within the sweeps.
constexpr double kLargestCell = 1000;
constexpr int kMostSweeps = 64;
// A row with so many times the mean number of neighbours would gather the whole mesh in its cell.
constexpr double kHub = 20;
// Of the mean number of rows on a rank.
constexpr double kLargestShare = 1.25;
// Of the present border. A smaller gain does not pay for moving the matrices and the result.
constexpr double kWorthMoving = 0.75;

// A number for each of a rank's rows, followed by one for each row of others that they touch.
using Labels = std::vector<double>;

class Graph {
 public:
  explicit Graph(Mat a) : layout_(Layout::of_rows(a)), rows_(a) {
    Labels degrees = labels(0);
    for_each_edge([&](int i, int j) { ++degrees[i], ++degrees[j]; });
    rows_.gather(degrees.data(), MPI_SUM);
    share(degrees);
    const double entries = sum_over_ranks(layout_.comm(), static_cast<double>(rows_.starts.back()));
    const double most = kHub * 2 * entries / static_cast<double>(layout_.size());
    for (int i = 0; i < rows_.own; ++i) {
      for (int& j : neighbours(i)) j = std::max(degrees[i], degrees[j]) > most ? i : j;
    }
  }

  const Layout& layout() const { return layout_; }
  Labels labels(double value) const { return Labels(rows_.with_ghosts, value); }
  void share(Labels& x) const { rows_.fetch(x.data(), x.data()); }

  void for_each_edge(const auto& visit) const {
    for (int i = 0; i < rows_.own; ++i) {
      for (PetscInt k = rows_.starts[i]; k < rows_.starts[i + 1]; ++k) visit(i, rows_.columns[k]);
    }
  }

  // Lowers each label to that of any neighbour plus the step, along the edges and against them.
  void spread(Labels& x, double step) {
    for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
      share(x);
      const Labels before = x;
      for (int k = 0; k < rows_.own; ++k) {
        const int i = sweep % 2 == 0 ? k : rows_.own - 1 - k;
        double least = x[i];
        for (const int j : neighbours(i)) least = std::min(least, x[j] + step);
        for (const int j : neighbours(i)) x[j] = std::min(x[j], least + step);
        x[i] = least;
      }
      rows_.gather(x.data(), MPI_MIN);
      if (!on_any_rank(layout_.comm(), x != before)) return;
    }
  }

  // How many rows have a neighbour with another label.
  double border(Labels x) const {
    share(x);
    std::vector<bool> touches(rows_.own);
    for_each_edge([&](int i, int j) { touches[i] = touches[i] || x[i] != x[j]; });
    return sum_over_ranks(layout_.comm(), static_cast<double>(std::ranges::count(touches, true)));
  }

 private:
  std::span<int> neighbours(int i) {
    return {rows_.columns.data() + rows_.starts[i], rows_.columns.data() + rows_.starts[i + 1]};
  }

  Layout layout_;
  GhostedRows rows_;
};

struct Cells {
  Labels of_row;
  PetscInt count = 0;
};

// Each row joins the nearest seed. Those that none reaches are taken as they come.
Cells cells_of(Graph& graph) {
  const Layout& layout = graph.layout();
  const double mean_rows = static_cast<double>(layout.size()) / size_of(layout.comm());
  const double size = std::clamp(mean_rows / kCellsPerRank, 1.0, kLargestCell);
  const Block chances = random_block(layout, 1, 31);
  std::vector<int> seeds, unreached;
  for (int i = 0; i < layout.local_rows(); ++i) {
    if (chances.local(i, 0) * size < 1) seeds.push_back(i);
  }
  const Layout seeded(layout.comm(), std::ssize(seeds), PETSC_DECIDE);
  const auto count = static_cast<double>(seeded.size());
  // A label is distance · count + cell.
  Labels cells = graph.labels(kInfinity);
  for (PetscInt cell = seeded.first_row(); const int i : seeds)
    cells[i] = static_cast<double>(cell++);
  graph.spread(cells, count);
  for (int i = 0; i < layout.local_rows(); ++i) {
    if (std::isinf(cells[i])) unreached.push_back(i);
    cells[i] -= count * std::floor(cells[i] / count);
  }
  const auto groups = static_cast<PetscInt>(std::ceil(std::ssize(unreached) / size));
  const Layout others(layout.comm(), groups, PETSC_DECIDE);
  for (int k = 0; k < std::ssize(unreached); ++k)
    cells[unreached[k]] = count + static_cast<double>(others.first_row()) + std::floor(k / size);
  graph.share(cells);
  return {std::move(cells), seeded.size() + others.size()};
}

// On rank 0: the edges between the cells, and the rows of each on the diagonal.
Handle<Mat> graph_of(const Cells& cells, const Graph& graph) {
  const MPI_Comm comm = graph.layout().comm();
  std::unordered_map<std::int64_t, double> weights;
  const auto count = [&](double a, double b) {
    ++weights[static_cast<std::int64_t>(std::min(a, b)) * cells.count +
              static_cast<std::int64_t>(std::max(a, b))];
  };
  const Labels& cell = cells.of_row;
  for (int i = 0; i < graph.layout().local_rows(); ++i) count(cell[i], cell[i]);
  graph.for_each_edge([&](int i, int j) {
    if (cell[i] != cell[j]) count(cell[i], cell[j]);
  });
  SparseBuilder sum;
  for (const auto& [key, weight] : weights) {
    const auto a = static_cast<PetscInt>(key / cells.count);
    const auto b = static_cast<PetscInt>(key % cells.count);
    sum.add(a, b, weight);
    if (a != b) sum.add(b, a, weight);
  }
  const Handle<Mat> summed = sum.matrix(Layout(comm, PETSC_DECIDE, cells.count));
  return sum.add(1, summed).matrix(Layout(comm, rank_of(comm) == 0 ? cells.count : 0, cells.count));
}

std::vector<PetscInt> indices_of(IS set) {
  PetscInt count = 0;
  const PetscInt* indices = nullptr;
  check(ISGetLocalSize(set, &count));
  check(ISGetIndices(set, &indices));
  std::vector<PetscInt> copied(indices, indices + count);
  check(ISRestoreIndices(set, &indices));
  return copied;
}

Mat own_block(Mat a) {
  Mat block = nullptr;
  check(MatGetDiagonalBlock(a, &block));
  return block;
}

// Not collective.
std::vector<PetscInt> parts_of(Mat cells, int count) {
  const std::vector<double> sizes = entries_of(diagonal_of(cells).local);
  PetscInt* weights = nullptr;
  check(PetscMalloc1(sizes.size(), &weights));
  std::ranges::transform(sizes, weights, [](double size) { return static_cast<PetscInt>(size); });
  Handle<MatPartitioning> partitioner;
  Handle<IS> parts;
  check(MatPartitioningCreate(PETSC_COMM_SELF, partitioner.out()));
  check(MatPartitioningSetType(partitioner, kPartitioner));
  check(MatPartitioningSetAdjacency(partitioner, cells));
  check(MatPartitioningSetVertexWeights(partitioner, weights));
  check(MatPartitioningSetUseEdgeWeights(partitioner, PETSC_TRUE));
  check(MatPartitioningSetNParts(partitioner, count));
  // Scotch 7 would start a thread on each core, and give another partition in each run.
  constexpr const char* kThreads = "SCOTCH_PTHREAD_NUMBER";
  const bool given = std::getenv(kThreads) != nullptr;
  setenv(kThreads, "1", 0);
  const PetscErrorCode status = MatPartitioningApply(partitioner, parts.out());
  if (!given) unsetenv(kThreads);
  check(status);
  return indices_of(parts);
}

bool is_balanced(const Layout& layout) {
  return max_over_ranks(layout.comm(), layout.local_rows()) * size_of(layout.comm()) <=
         kLargestShare * static_cast<double>(layout.size());
}

Block column_of(const Layout& layout, const std::vector<PetscInt>& numbers, PetscInt offset = 0) {
  Block column(layout, 1);
  for (int i = 0; i < layout.local_rows(); ++i)
    column.local(i, 0) = static_cast<double>(offset + numbers[i]);
  return column;
}

// Takes each row to its owner.
RowPermutation sent_to(const Labels& owners, const Layout& from) {
  const MPI_Comm comm = from.comm();
  const int ranks = size_of(comm);
  std::vector<int> sent(ranks), received(ranks), sent_at(ranks), received_at(ranks);
  for (int i = 0; i < from.local_rows(); ++i) ++sent[static_cast<int>(owners[i])];
  MPI_Alltoall(sent.data(), 1, MPI_INT, received.data(), 1, MPI_INT, comm);
  std::exclusive_scan(sent.begin(), sent.end(), sent_at.begin(), 0);
  std::exclusive_scan(received.begin(), received.end(), received_at.begin(), 0);
  std::vector<double> numbers(from.local_rows());
  std::vector<int> next = sent_at;
  for (int i = 0; i < from.local_rows(); ++i)
    numbers[next[static_cast<int>(owners[i])]++] = static_cast<double>(from.first_row() + i);
  Block sources(Layout(comm, received_at.back() + received.back(), from.size()), 1);
  MPI_Alltoallv(numbers.data(), sent.data(), sent_at.data(), MPI_DOUBLE, sources.local.data(),
                received.data(), received_at.data(), MPI_DOUBLE, comm);
  return {from, std::move(sources)};
}

}  // namespace

Locality locality_of(Mat graph) {
  const Layout layout = Layout::of_rows(graph);
  double used = 0;
  bool scattered = false;
  for_each_aij_part(graph, Block(layout, 1), [&](const AijRows& part, View x) {
    used += x.rows;
    scattered = scattered || is_scattered(part, layout.local_rows());
  });
  return {sum_over_ranks(layout.comm(), used - layout.local_rows()),
          on_any_rank(layout.comm(), scattered), is_balanced(layout)};
}

std::optional<RowPermutation> partition(Mat matrix) {
  if (kPartitioner == nullptr) return std::nullopt;
  Graph graph(matrix);
  const Layout& layout = graph.layout();
  const MPI_Comm comm = layout.comm();
  const Cells cells = cells_of(graph);
  const Handle<Mat> coarse = graph_of(cells, graph);
  const std::vector<PetscInt> parts =
      from_root(comm, [&] { return parts_of(own_block(coarse), size_of(comm)); });
  Labels owners = cells.of_row;
  for (double& owner : owners) owner = static_cast<double>(parts[static_cast<std::size_t>(owner)]);
  RowPermutation result = sent_to(owners, layout);
  const double present = graph.border(graph.labels(rank_of(comm)));
  const bool better = !is_balanced(layout) || graph.border(owners) < kWorthMoving * present;
  return better && is_balanced(result.to()) ? std::optional(std::move(result)) : std::nullopt;
}

RowPermutation local_order(Mat graph) {
  const Layout layout = Layout::of_rows(graph);
  Handle<IS> order, same;
  check(MatGetOrdering(own_block(graph), MATORDERINGRCM, order.out(), same.out()));
  return {layout, column_of(layout, indices_of(order), layout.first_row())};
}

}  // namespace pdre
