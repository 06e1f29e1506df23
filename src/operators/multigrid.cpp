#include "operators/multigrid.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "dense/kernel_macros.hpp"
#include "direct/large_array.hpp"
#include "linalg/shell.hpp"
#include "linalg/sparse.hpp"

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

// The matrices that a preconditioner gives away, the finest first.
std::vector<Handle<Mat>> taken_from(PC pc, PetscErrorCode (*get)(PC, PetscInt*, Mat**)) {
  PetscInt levels = 0;
  Mat* matrices = nullptr;
  check(get(pc, &levels, &matrices));
  std::vector<Handle<Mat>> taken(levels - 1);
  for (PetscInt k = 0; k < levels - 1; ++k) *taken[k].out() = matrices[levels - 2 - k];
  check(PetscFree(matrices));
  return taken;
}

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

// I − diagonal⁻¹ a.
GhostedRows jacobi_of(Mat a, const std::vector<double>& diagonal) {
  GhostedRows rows(a);
  std::vector<std::pair<int, double>> row;
  PetscInt read = 0, written = 0;
  for (int i = 0; i < rows.own; ++i) {
    for (row.clear(); read < rows.starts[i + 1]; ++read) {
      if (rows.columns[read] != i) row.emplace_back(rows.columns[read], rows.values[read]);
    }
    // A sweep waits for the unknown before, whichever way it goes, so the nearest come last.
    std::ranges::sort(row, {}, [i](const auto& entry) { return -std::abs(entry.first - i); });
    for (const auto& [j, value] : row) {
      rows.columns[written] = j;
      rows.values[written++] = -value / diagonal[i];
    }
    rows.starts[i + 1] = written;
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

  static MPI_Datatype unit() {
    // PetscSF cannot add in a contiguous type of length one.
    if (kWidth == 1) return MPI_DOUBLE;
    static const MPI_Datatype type = [] {
      MPI_Datatype made = MPI_DATATYPE_NULL;
      MPI_Type_contiguous(kWidth, MPI_DOUBLE, &made);
      MPI_Type_commit(&made);
      return made;
    }();
    return type;
  }

  PDRE_TEMPLATE_WITH_FMA void multiply(const Unknown* x, Unknown* y) const {
    const auto& [diagonal, a, interpolation] = multigrid_.levels_[0];
    Unknown* ghosts = x_[0].data();
    a.fetch(x, ghosts, unit());
    for (int i = 0; i < a.own; ++i) {
      auto sum = x[i].all;
      for (std::ptrdiff_t k = a.starts[i]; k < a.starts[i + 1]; ++k)
        sum -= a.values[k] * (a.columns[k] < a.own ? x : ghosts)[a.columns[k]].all;
      y[i].all = diagonal[i] * sum;
    }
  }

  // A V-cycle that smooths only on the way up, and so forms no residual.
  PDRE_TEMPLATE_WITH_FMA void cycle(std::size_t depth, const Unknown* b, Unknown* result) const {
    const auto& [diagonal, a, p] = multigrid_.levels_[depth];
    Unknown* x = x_[depth].data();
    if (depth + 1 < x_.size()) {
      Unknown *coarse_b = b_[depth + 1].data(), *coarse_x = x_[depth + 1].data();
      std::fill_n(coarse_b, p.with_ghosts, Unknown{});
      for (int i = 0; i < a.own; ++i) {
        const auto entry = b[i].all;
        for (std::ptrdiff_t k = p.starts[i]; k < p.starts[i + 1]; ++k)
          coarse_b[p.columns[k]].all += p.values[k] * entry;
      }
      p.gather(coarse_b, MPI_SUM, unit());
      cycle(depth + 1, coarse_b, coarse_x);
      p.fetch(coarse_x, coarse_x, unit());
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
      if (forward || depth == 0) a.fetch(x, x, unit());
      Unknown* kept = sweep + 1 == kSweeps ? result : x;
      for (int i = forward ? 0 : a.own - 1; i >= 0 && i < a.own; i += forward ? 1 : -1) {
        auto sum = b[i].all * (1 / diagonal[i]);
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

Multigrid::Multigrid(KSP ksp) : ksp_(Handle<KSP>::share(ksp)) {
  PC pc = nullptr;
  PCType type = nullptr;
  Mat finest = nullptr;
  check(KSPGetPC(ksp, &pc));
  check(PCGetType(pc, &type));
  check(KSPGetOperators(ksp, &finest, nullptr));
  coarsening_ = type;
  std::vector<Handle<Mat>> interpolations = taken_from(pc, PCGetInterpolations),
                           matrices = taken_from(pc, PCGetCoarseOperators);
  matrices.insert(matrices.begin(), Handle<Mat>::share(finest));
  check(PCSetType(pc, PCMAT));
  check(KSPReset(ksp));
  const double inverted_rows = std::min(
      kInvertedRows * std::sqrt(size_of(PetscObjectComm(as_object(ksp)))), kMostInvertedRows);
  for (std::size_t k = 0;; ++k) {
    Level& level = levels_.emplace_back();
    level.diagonal = entries_of(diagonal_of(matrices[k]).local);
    level.jacobi = jacobi_of(matrices[k], level.diagonal);
    coarsest_ = Layout::of_rows(matrices[k]);
    if (static_cast<double>(coarsest_.size()) <= inverted_rows)
      inverse_ = inverse_of(matrices[k], coarsest_);
    if (inverse_.cols() > 0 || k == interpolations.size()) return;
    level.interpolation = GhostedRows(interpolations[k]);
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
