#include "operators/multigrid.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/check.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "dense/kernel_macros.hpp"
#include "direct/large_array.hpp"
#include "linalg/shell.hpp"
#include "linalg/sparse.hpp"
#include "operators/coarsening.hpp"

namespace pdre {
namespace {

// Measured on convection and diffusion in 3D: two take as long, but need a third more iterations,
// with their reductions and vectors.
constexpr int kSweeps = 4;
// The first level of at most so many rows is inverted, which saves the messages of all below it. A
// rank applies only its own rows of the inverse, so the limit grows with the root of the ranks, up
// to where each would take a fiftieth of a second to factor it.
constexpr double kInvertedRows = 300, kMostInvertedRows = 1000;
// Those of FGMRES when it restarts, and of the cycle.
constexpr double kMostVectors = 70;

// One unknown, for all columns.
template <int kWidth>
struct Lanes {
  typedef double Vector __attribute__((vector_size(8 * kWidth), aligned(8)));
  Vector all;
};
template <>
struct Lanes<1> {
  double all;
};

// This rank's rows of it. No columns if the matrix is singular.
Matrix inverse_of(Mat a, const Layout& layout) {
  const int size = static_cast<int>(layout.size()), first = static_cast<int>(layout.first_row());
  Matrix whole(size, size);
  for (int i = first; i < first + layout.local_rows(); ++i) {
    for (const auto& [j, value] : row_of(a, i)) whole(i, static_cast<int>(j)) = value;
  }
  sum_over_ranks(layout.comm(), whole);
  const std::optional<Matrix> own = unless_it_breaks_down(
      [&] { return solve_linear(copy(tr(whole)), copy(tr(identity_block(layout).local))); });
  return on_any_rank(layout.comm(), !own) ? Matrix() : copy(tr(*own));
}

// Whether the skew part of some row matters beside its diagonal.
bool is_skewed(Mat a, const std::vector<double>& diagonal) {
  constexpr double kHarmless = 0.3;
  const Block probe = signed_random_block(Layout::of_rows(a), 1, 1);
  const Matrix skew = product(a, probe).local - transposed_product(a, probe).local;
  bool skewed = false;
  for (int i = 0; i < skew.rows(); ++i)
    skewed |= std::abs(skew(i, 0)) > kHarmless * std::abs(diagonal[i]);
  return on_any_rank(probe.comm(), skewed);
}

// The index of an unknown, and its entry in a row.
using Row = std::vector<std::pair<int, double>>;

// What a sweep divides a row by. For a definite matrix the sweeps converge if that exceeds the mean
// of the diagonal and the magnitudes on other ranks. A skewed one may need nearly the sum of all
// magnitudes: 0.6 to 0.8 of it took the fewest iterations with strong flows and complex shifts. The
// rows of an M-matrix never do.
double divisor_for(double diagonal, const Row& others, int own, bool skewed) {
  double all = 0, ghosts = 0;
  bool of_m_matrix = true;
  for (const auto& [j, value] : others) {
    all += std::abs(value);
    if (j >= own) ghosts += std::abs(value);
    of_m_matrix &= value / diagonal <= 0;
  }
  const double size = std::abs(diagonal), for_skew = skewed && !of_m_matrix ? 0.7 * all : 0;
  return std::copysign(std::max({size, (size + 1.5 * ghosts) / 2, for_skew}), diagonal);
}

// I − divisors⁻¹ a. The divisors begin as the diagonal.
GhostedRows jacobi_of(Mat a, std::vector<double>& divisors) {
  const bool skewed = is_skewed(a, divisors);
  GhostedRows rows(a);
  const std::vector<int> columns = std::exchange(rows.columns, {});
  const std::vector<double> values = std::exchange(rows.values, {});
  rows.columns.reserve(columns.size());
  rows.values.reserve(values.size());
  Row row;
  PetscInt k = 0;
  for (int i = 0; i < rows.own; ++i) {
    for (row.clear(); k < rows.starts[i + 1]; ++k) {
      if (columns[k] != i) row.emplace_back(columns[k], values[k]);
    }
    const double diagonal = divisors[i];
    divisors[i] = divisor_for(diagonal, row, rows.own, skewed);
    // A sweep waits for the unknown before, whichever way it goes, so the nearest come last.
    std::ranges::sort(row, {}, [i](const auto& entry) { return -std::abs(entry.first - i); });
    if (divisors[i] != diagonal) row.emplace(row.begin(), i, diagonal - divisors[i]);
    for (const auto& [j, value] : row) {
      rows.columns.push_back(j);
      rows.values.push_back(-value / divisors[i]);
    }
    rows.starts[i + 1] = static_cast<PetscInt>(rows.columns.size());
  }
  return rows;
}

}  // namespace

// While it lives, the KSP works on vectors of kWidth interleaved columns.
template <int kWidth>
class Multigrid::Cycle {
 public:
  Cycle(const Multigrid& multigrid, const Layout& layout)
      : multigrid_(multigrid),
        stacked_(layout.comm(), kWidth * layout.local_rows(), kWidth * layout.size()) {
    int interpolated = 0;
    for (const Level& level : multigrid.levels_) {
      x_.emplace_back(std::max(level.jacobi.with_ghosts, interpolated));
      b_.emplace_back(interpolated);
      interpolated = level.interpolation.with_ghosts;
    }
    check(KSPSetOperators(multigrid.ksp_, shell([this](auto x, auto y) { multiply(x, y); }),
                          shell([this](auto b, auto x) { cycle(0, b, x); })));
  }
  ~Cycle() { static_cast<void>(KSPReset(multigrid_.ksp_)); }

  Block solve(const Block& b, const Iterate& iterate) const {
    const std::vector<double> norms = column_norms(b), scales = reciprocals(norms);
    Block x(b.layout, b.cols());
    for (int first = 0; first < b.cols(); first += kWidth) {
      const int end = std::min(first + kWidth, b.cols());
      Block stacked(stacked_, 1);
      for (int i = 0; i < b.local.rows(); ++i) {
        for (int j = first; j < end; ++j)
          stacked.local(kWidth * i + j - first, 0) = scales[j] * b.local(i, j);
      }
      stacked = map_columns(stacked, iterate);
      for (int i = 0; i < b.local.rows(); ++i) {
        for (int j = first; j < end; ++j)
          x.local(i, j) = norms[j] * stacked.local(kWidth * i + j - first, 0);
      }
    }
    return x;
  }

 private:
  using Unknown = Lanes<kWidth>;

  Handle<Mat> shell(const std::function<void(const Unknown*, Unknown*)>& map) const {
    return make_shell(stacked_, [map](Vec in, Vec out) {
      const double* from = nullptr;
      double* to = nullptr;
      check(VecGetArrayRead(in, &from));
      check(VecGetArrayWrite(out, &to));
      map(reinterpret_cast<const Unknown*>(from), reinterpret_cast<Unknown*>(to));
      check(VecRestoreArrayWrite(out, &to));
      check(VecRestoreArrayRead(in, &from));
    });
  }

  PDRE_TEMPLATE_WITH_FMA void multiply(const Unknown* x, Unknown* y) const {
    const auto& [divisors, a, interpolation] = multigrid_.levels_[0];
    Unknown* ghosts = x_[0].data();
    a.fetch(x, ghosts);
    for (int i = 0; i < a.own; ++i) {
      auto sum = x[i].all;
      for (std::ptrdiff_t k = a.starts[i]; k < a.starts[i + 1]; ++k)
        sum -= a.values[k] * (a.columns[k] < a.own ? x : ghosts)[a.columns[k]].all;
      y[i].all = divisors[i] * sum;
    }
  }

  // A V-cycle that smooths only on the way up, and so forms no residual.
  PDRE_TEMPLATE_WITH_FMA void cycle(std::size_t depth, const Unknown* b, Unknown* result) const {
    const auto& [divisors, a, p] = multigrid_.levels_[depth];
    Unknown* x = x_[depth].data();
    if (depth + 1 < x_.size()) {
      Unknown *coarse_b = b_[depth + 1].data(), *coarse_x = x_[depth + 1].data();
      std::fill_n(coarse_b, p.with_ghosts, Unknown{});
      for (int i = 0; i < a.own; ++i) {
        const auto entry = b[i].all;
        for (std::ptrdiff_t k = p.starts[i]; k < p.starts[i + 1]; ++k)
          coarse_b[p.columns[k]].all += p.values[k] * entry;
      }
      p.gather(coarse_b, MPI_SUM);
      cycle(depth + 1, coarse_b, coarse_x);
      p.fetch(coarse_x, coarse_x);
      for (int i = 0; i < a.own; ++i) {
        auto sum = Unknown{}.all;
        for (std::ptrdiff_t k = p.starts[i]; k < p.starts[i + 1]; ++k)
          sum += p.values[k] * coarse_x[p.columns[k]].all;
        x[i].all = sum;
      }
    } else if (multigrid_.inverse_.cols() > 0) {
      return invert(b, result);
    } else {
      std::fill_n(x, a.own, Unknown{});
    }
    // Gauss–Seidel within a rank, both ways so that one sweep follows the flow. Fresh ghosts for
    // each sweep save a seventh of the iterations on 16 ranks, but only on the finest level.
    for (int sweep = 0; sweep < kSweeps; ++sweep) {
      const bool forward = sweep % 2 == 0;
      if (forward || depth == 0) a.fetch(x, x);
      Unknown* kept = sweep + 1 == kSweeps ? result : x;
      for (int i = forward ? 0 : a.own - 1; i >= 0 && i < a.own; i += forward ? 1 : -1) {
        auto sum = b[i].all * (1 / divisors[i]);
        for (std::ptrdiff_t k = a.starts[i]; k < a.starts[i + 1]; ++k)
          sum += a.values[k] * x[a.columns[k]].all;
        kept[i].all = x[i].all = sum;
      }
    }
  }

  void invert(const Unknown* b, Unknown* x) const {
    const Layout& layout = multigrid_.coarsest_;
    Matrix whole(kWidth, static_cast<int>(layout.size()));
    auto* unknowns = reinterpret_cast<Unknown*>(whole.data());
    std::copy_n(b, layout.local_rows(), unknowns + layout.first_row());
    sum_over_ranks(layout.comm(), whole);
    pdre::multiply(1, whole, tr(multigrid_.inverse_), 0, reinterpret_cast<double*>(x), kWidth);
  }

  const Multigrid& multigrid_;
  Layout stacked_;
  std::vector<LargeArray<Unknown>> x_, b_;  // For each level.
};

Multigrid::Multigrid(Mat finest, KSP ksp) : ksp_(Handle<KSP>::share(ksp)) {
  PC pc = nullptr;
  PetscInt unknowns = 1;
  check(KSPGetPC(ksp, &pc));
  check(PCSetType(pc, PCMAT));
  check(KSPReset(ksp));
  check(MatGetBlockSize(finest, &unknowns));
  const Layout layout = Layout::of_rows(finest);
  const int ranks = size_of(layout.comm());
  // PETSc cannot multiply MPIAIJ by the sequential matrices that one rank makes.
  if (ranks == 1) check(MatGetDiagonalBlock(finest, &finest));
  std::vector<double> fields(layout.local_rows());
  for (int i = 0; i < std::ssize(fields); ++i) fields[i] = static_cast<double>(i % unknowns);
  const double inverted_rows = std::min(kInvertedRows * std::sqrt(ranks), kMostInvertedRows);
  for (auto a = Handle<Mat>::share(finest);;) {
    Level& level = levels_.emplace_back();
    level.divisors = entries_of(diagonal_of(a).local);
    level.jacobi = jacobi_of(a, level.divisors);
    coarsest_ = Layout::of_rows(a);
    if (static_cast<double>(coarsest_.size()) <= inverted_rows) {
      inverse_ = inverse_of(a, coarsest_);
      return;
    }
    const Handle<Mat> p = coarsen(level.jacobi, coarsest_, fields);
    if (p == nullptr) return;
    level.interpolation = GhostedRows(p);
    const Handle<Mat> fine = std::exchange(a, {});
    check(MatPtAP(fine, p, MAT_INITIAL_MATRIX, PETSC_DEFAULT, a.out()));
  }
}

Block Multigrid::solve(const Block& b, const Iterate& iterate) const {
  const auto fit = [&](double width) {
    const double bytes = kMostVectors * width * b.local.rows() * sizeof(double);
    return width * static_cast<double>(b.layout.size()) < static_cast<double>(PETSC_MAX_INT) &&
           headroom(b.comm(), bytes).times() >= 1;
  };
  if (b.cols() > 2 && fit(4)) return Cycle<4>(*this, b.layout).solve(b, iterate);
  if (b.cols() > 1 && fit(2)) return Cycle<2>(*this, b.layout).solve(b, iterate);
  return Cycle<1>(*this, b.layout).solve(b, iterate);
}

}  // namespace pdre
