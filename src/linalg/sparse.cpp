#include "linalg/sparse.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse_builder.hpp"
#include "linalg/sparse_product.hpp"

namespace pdre {
namespace {

// A row and its column whose squared norms differ by more than this call for balancing. Upwind
// stencils stay well below it: balancing would turn their transport into an exponential scaling.
constexpr double kImbalance = 25;
constexpr int kBalancingSweeps = 60;

void square_entries(Mat sequential) {
  MatInfo info;
  PetscScalar* values = nullptr;
  check(MatGetInfo(sequential, MAT_LOCAL, &info));
  check(MatSeqAIJGetArray(sequential, &values));
  std::for_each(values, values + static_cast<std::size_t>(info.nz_used), [](double& v) { v *= v; });
  check(MatSeqAIJRestoreArray(sequential, &values));
}

// The squares of the entries of diag(scaling)·a, relative to the largest.
Handle<Mat> squared_entries(Mat a, const Block& scaling) {
  Handle<Mat> result = scaled(a, scaling, {scaling.layout, 0});
  double size = 0;
  check(MatNorm(result, NORM_INFINITY, &size));
  if (size > 0) check(MatScale(result, 1 / size));
  Mat own = result, others = nullptr;
  if (has_type(result, {MATMPIAIJ})) check(MatMPIAIJGetSeqAIJ(result, &own, &others, nullptr));
  square_entries(own);
  if (others != nullptr) square_entries(others);
  return result;
}

double reciprocal(double value) { return value > 0 ? 1 / value : 1; }

double spread(const Block& positive) {
  double largest = 0, largest_inverse = 0;
  for (int i = 0; i < positive.local.rows(); ++i) {
    largest = std::max(largest, positive.local(i, 0));
    largest_inverse = std::max(largest_inverse, 1 / positive.local(i, 0));
  }
  largest = max_over_ranks(positive.comm(), largest);
  return largest > 0 ? largest * max_over_ranks(positive.comm(), largest_inverse) : kInfinity;
}

// The E of an implicit step is mostly stiffness, which the smooth states that last do not feel.
// Their mass is A after Euler's step, and (A + E)/2 after Crank and Nicolson's.
Block masses_of_step(Mat a, Mat e, Block diagonal) {
  const Layout& layout = diagonal.layout;
  const Block explicit_rows = lone_diagonal(e);
  for (const Block& other :
       {row_magnitudes(a, layout), row_magnitudes(combination({{0.5, a}, {0.5, e}}), layout)}) {
    for (int i = 0; i < layout.local_rows(); ++i) {
      if (std::isnan(explicit_rows.local(i, 0)) && other.local(i, 0) > 0)
        diagonal.local(i, 0) = std::min(diagonal.local(i, 0), other.local(i, 0));
    }
  }
  return diagonal;
}

// Osborne's iteration, for all rows at once and so with half steps. The diagonal counts towards the
// norms, which keeps it from scaling where nothing is gained (James, Langou and Lowery).
Block osborne_weights(Mat squares, const Layout& layout) {
  Block weights = ones(layout);
  for (int sweep = 0; sweep < kBalancingSweeps; ++sweep) {
    const Block row = product(squares, weights);
    const Block column = transposed_product(squares, entrywise(weights, reciprocal));
    Block next = weights;
    double imbalance = 1;
    for (int i = 0; i < layout.local_rows(); ++i) {
      if (row.local(i, 0) == 0 || column.local(i, 0) == 0) continue;
      const double ratio = row.local(i, 0) / column.local(i, 0) / std::pow(weights.local(i, 0), 2);
      next.local(i, 0) *= std::pow(ratio, 0.25);
      imbalance = std::max({imbalance, ratio, 1 / ratio});
    }
    if (max_over_ranks(layout.comm(), imbalance) < (sweep == 0 ? kImbalance : 1.02)) break;
    weights = std::move(next);
  }
  return weights;
}

}  // namespace

SparseRow row_of(Mat aij, PetscInt row) {
  PetscInt count = 0;
  const PetscInt* indices = nullptr;
  const PetscScalar* values = nullptr;
  check(MatGetRow(aij, row, &count, &indices, &values));
  SparseRow entries(count);
  for (PetscInt j = 0; j < count; ++j) entries[j] = {indices[j], values[j]};
  check(MatRestoreRow(aij, row, &count, &indices, &values));
  return entries;
}

Handle<Mat> explicit_transpose(Mat aij) {
  Handle<Mat> result;
  check(MatTranspose(aij, MAT_INITIAL_MATRIX, result.out()));
  return result;
}

Handle<Mat> sparse_product(Mat aij, Mat other_aij) {
  Handle<Mat> result;
  check(MatMatMult(aij, other_aij, MAT_INITIAL_MATRIX, PETSC_DEFAULT, result.out()));
  return result;
}

Handle<Mat> sparse_identity(const Layout& layout) {
  return SparseBuilder().add_diagonal(ones(layout)).matrix(layout);
}

Block diagonal_of(Mat a) {
  return map_columns(Block(Layout::of_rows(a), 1),
                     [a](Vec, Vec out) { check(MatGetDiagonal(a, out)); });
}

Block row_magnitudes(Mat aij, const Layout& layout) {
  Block result(layout, 1);
  for (int i = 0; i < layout.local_rows(); ++i) {
    PetscInt count = 0;
    const PetscScalar* values = nullptr;
    check(MatGetRow(aij, layout.first_row() + i, &count, nullptr, &values));
    for (PetscInt j = 0; j < count; ++j) {
      result.local(i, 0) = std::max(result.local(i, 0), std::abs(values[j]));
    }
    check(MatRestoreRow(aij, layout.first_row() + i, &count, nullptr, &values));
  }
  return result;
}

// In parallel MatEqual compares the compressed off-diagonal blocks, and fails on a rank where their
// widths differ.
bool same_entries(Mat aij, Mat other_aij) {
  PetscInt first = 0, end = 0;
  check(MatGetOwnershipRange(aij, &first, &end));
  bool same = true;
  for (PetscInt i = first; i < end && same; ++i) same = row_of(aij, i) == row_of(other_aij, i);
  return !on_any_rank(PetscObjectComm(as_object(aij)), !same);
}

bool is_symmetric(Mat aij) {
  const Layout layout = Layout::of_rows(aij);
  const Block probe = entrywise(random_block(layout, 1, 11), [](double v) { return 1 + v; });
  const Matrix difference = product(aij, probe).local - transposed_product(aij, probe).local;
  const Block magnitudes = row_magnitudes(aij, layout);
  bool differs = false;
  for (int i = 0; i < layout.local_rows(); ++i) {
    differs = differs || std::abs(difference(i, 0)) > 64 * kEpsilon * magnitudes.local(i, 0);
  }
  return !on_any_rank(layout.comm(), differs);
}

Handle<Mat> similar(Mat aij, const Block& weights, double power) {
  if (weights.cols() == 0) return Handle<Mat>::share(aij);
  const Block unit = ones(weights.layout);
  return scaled(aij, with_rows_scaled(unit, weights, power),
                with_rows_scaled(unit, weights, -power));
}

Block lone_diagonal(Mat aij) {
  Block result = diagonal_of(aij);
  for (int i = 0; i < result.local.rows(); ++i) {
    const PetscInt row = result.layout.first_row() + i;
    for (const auto& [column, value] : row_of(aij, row)) {
      if (column != row && value != 0) result.local(i, 0) = kNotMeasured;
    }
  }
  return result;
}

bool unbalanced_beside(Mat a, Mat e, const Layout& layout) {
  const Handle<Mat> squares = squared_entries(a, ones(layout));
  const Block inverse_mass = entrywise(row_magnitudes(e, layout), reciprocal);
  const Block row = product(squares, inverse_mass),
              column = transposed_product(squares, inverse_mass);
  bool unbalanced = false;
  for (int i = 0; i < layout.local_rows(); ++i) {
    const auto [low, high] = std::minmax(row.local.data()[i], column.local.data()[i]);
    unbalanced = unbalanced || high > kImbalance * low;
  }
  return on_any_rank(layout.comm(), unbalanced);
}

Block balance(Mat a, Mat e, const Layout& layout, bool discrete) {
  // Scaling the rows of both A and E is a similarity of E⁻ᵀAᵀ, so E's rows give the first guess.
  // Only the diagonal keeps clear of the units of other states.
  Block row_scale =
      e != nullptr ? entrywise(diagonal_of(e), [](double v) { return std::abs(v); }) : ones(layout);
  if (std::isinf(spread(row_scale))) row_scale = row_magnitudes(e, layout);
  if (discrete && e != nullptr) row_scale = masses_of_step(a, e, std::move(row_scale));
  Block weights = osborne_weights(squared_entries(a, entrywise(row_scale, reciprocal)), layout);
  for (int i = 0; i < layout.local_rows(); ++i) {
    weights.local(i, 0) *= std::pow(row_scale.local(i, 0), 2);
  }
  const double range = spread(weights);
  return range > kImbalance && std::isfinite(range) ? weights : Block(layout, 0);
}

}  // namespace pdre
