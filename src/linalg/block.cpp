#include "linalg/block.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/random.hpp"
#include "linalg/sparse_product.hpp"

namespace pdre {
namespace {

// Never null, since PETSc takes a null array as a request to allocate.
double* column_address(const Block& x, int j) {
  static double nothing = 0;
  if (x.local.empty()) return &nothing;
  return const_cast<double*>(x.local.data()) + View(x.local).offset(0, j);
}

// Lends one column of a block to a vector without storage.
class LentColumn {
 public:
  LentColumn(Vec vector, const Block& x, int j) : vector_(vector) {
    check(VecPlaceArray(vector, column_address(x, j)));
  }
  ~LentColumn() { static_cast<void>(VecResetArray(vector_)); }
  LentColumn(const LentColumn&) = delete;
  LentColumn& operator=(const LentColumn&) = delete;

 private:
  Vec vector_;
};

// Copies vectors of some distribution into the columns of a block.
class ColumnImporter {
 public:
  ColumnImporter(Vec source, const Layout& layout) : column_(layout.empty_vector()) {
    Handle<IS> own_rows;
    check(
        ISCreateStride(layout.comm(), layout.local_rows(), layout.first_row(), 1, own_rows.out()));
    check(VecScatterCreate(source, own_rows, column_, own_rows, scatter_.out()));
  }

  void copy(Vec source, Block& target, int j) const {
    const LentColumn lent(column_, target, j);
    check(VecScatterBegin(scatter_, source, column_, INSERT_VALUES, SCATTER_FORWARD));
    check(VecScatterEnd(scatter_, source, column_, INSERT_VALUES, SCATTER_FORWARD));
  }

 private:
  Handle<Vec> column_;
  Handle<VecScatter> scatter_;
};

void set_unit_vector(Vec vector, PetscInt index) {
  PetscInt first = 0, end = 0;
  PetscScalar* values = nullptr;
  check(VecGetOwnershipRange(vector, &first, &end));
  check(VecGetArray(vector, &values));
  for (PetscInt i = first; i < end; ++i) values[i - first] = i == index ? 1 : 0;
  check(VecRestoreArray(vector, &values));
}

}  // namespace

Block operator*(const Block& x, View small) { return {x.layout, x.local * small}; }

Block beside(const Block& x, const Block& y) {
  return {x.cols() > 0 ? x.layout : y.layout, beside(x.local, y.local)};
}

Block beside(const Layout& layout, std::vector<Block> blocks) {
  int width = 0, first = 0;
  for (const Block& x : blocks) width += x.cols();
  Block all(layout, width);
  for (Block& x : blocks) {
    assign(all.local, 0, first, x.local);
    first += std::exchange(x, {}).cols();
  }
  return all;
}

Block columns(const Block& x, int first, int count) {
  return {x.layout, copy(columns(x.local, first, count))};
}

Block with_rows_scaled(Block x, const Block& scales, double power) {
  if (scales.cols() == 0) return x;
  std::vector<double> factors = entries_of(scales.local);
  for (double& factor : factors) {
    if (std::abs(power) != 1) factor = std::sqrt(factor);
    if (power < 0) factor = 1 / factor;
  }
  scale_rows(x.local, factors);
  return x;
}

Block identity_block(const Layout& layout) {
  Block result(layout, static_cast<int>(layout.size()));
  for (int i = 0; i < layout.local_rows(); ++i) result.local(i, layout.first_row() + i) = 1;
  return result;
}

Block random_block(const Layout& layout, int cols, std::uint64_t seed) {
  Block x(layout, cols);
  for (int j = 0; j < cols; ++j) {
    for (int i = 0; i < layout.local_rows(); ++i) {
      x.local(i, j) = random_entry(seed, layout.first_row() + i, j);
    }
  }
  return x;
}

Block signed_random_block(const Layout& layout, int cols, std::uint64_t seed) {
  Block x = random_block(layout, cols, seed);
  std::for_each(x.local.data(), x.local.data() + x.local.size(), [](double& v) { v = 2 * v - 1; });
  return x;
}

Matrix dot(const Block& x, const Block& y) {
  Matrix result = tr(x.local) * y.local;
  sum_over_ranks(x.comm(), result);
  return result;
}

std::vector<double> column_norms(const Block& x) {
  // A local norm is squared in one of three ranges of exponents, so that no square is lost.
  constexpr double kHuge = 0x1p+450, kRescale = 0x1p+600;
  Matrix squares(3, x.cols());
  for (int j = 0; j < x.cols(); ++j) {
    const double local = norm(columns(x.local, j, 1));
    if (local > kHuge) {
      squares(0, j) = std::pow(local / kRescale, 2);
    } else if (local < 1 / kHuge) {
      squares(2, j) = std::pow(local * kRescale, 2);
    } else {
      squares(1, j) = local * local;
    }
  }
  sum_over_ranks(x.comm(), squares);
  std::vector<double> norms(x.cols());
  for (int j = 0; j < x.cols(); ++j) {
    norms[j] = std::hypot(std::hypot(std::sqrt(squares(0, j)) * kRescale, std::sqrt(squares(1, j))),
                          std::sqrt(squares(2, j)) / kRescale);
  }
  return norms;
}

double norm(const Block& x) {
  double result = 0;
  for (const double column : column_norms(x)) result = std::hypot(result, column);
  return result;
}

Block with_unit_columns(Block x) {
  scale_columns(x.local, reciprocals(column_norms(x)));
  return x;
}

Handle<Mat> as_mat(const Block& x) {
  Handle<Mat> mat;
  check(MatCreateDense(x.comm(), x.layout.local_rows(), PETSC_DECIDE, x.layout.size(), x.cols(),
                       column_address(x, 0), mat.out()));
  check(MatSetOption(mat, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
  check(MatAssemblyBegin(mat, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(mat, MAT_FINAL_ASSEMBLY));
  return mat;
}

Handle<Mat> to_mat(const Block& x) {
  Handle<Mat> mat;
  check(MatDuplicate(as_mat(x), MAT_COPY_VALUES, mat.out()));
  return mat;
}

Block to_block(Mat a, const Layout& layout, bool transposed) {
  // A product with a dense matrix reads all of it, for each column.
  const bool dense = has_type(a, {MATSEQDENSE, MATMPIDENSE});
  Handle<Vec> unit, column;
  check(transposed ? MatCreateVecs(a, column.out(), unit.out())
                   : MatCreateVecs(a, unit.out(), column.out()));
  PetscInt cols = 0;
  check(VecGetSize(unit, &cols));
  constexpr PetscInt kWorthTransposing = 64;
  if (dense && transposed && cols > kWorthTransposing) {
    Handle<Mat> turned;
    check(MatTranspose(a, MAT_INITIAL_MATRIX, turned.out()));
    return to_block(turned, layout);
  }
  Block result(layout, static_cast<int>(cols));
  const ColumnImporter importer(column, layout);
  for (int j = 0; j < result.cols(); ++j) {
    set_unit_vector(unit, j);
    check(transposed ? MatMultTranspose(a, unit, column)
          : dense    ? MatGetColumnVector(a, column, j)
                     : MatMult(a, unit, column));
    importer.copy(column, result, j);
  }
  return result;
}

Block to_block(Vec x, const Layout& layout) {
  Block result(layout, 1);
  ColumnImporter(x, layout).copy(x, result, 0);
  return result;
}

Block map_columns(const Block& x, const std::function<void(Vec, Vec)>& map) {
  Block y(x.layout, x.cols());
  const Handle<Vec> in = x.layout.empty_vector(), out = x.layout.empty_vector();
  for (int j = 0; j < x.cols(); ++j) {
    const LentColumn lent_in(in, x, j), lent_out(out, y, j);
    map(in, out);
  }
  return y;
}

Block product(Mat a, const Block& x) {
  if (std::optional<Block> y = aij_product(a, x, x.layout)) return std::move(*y);
  return map_columns(x, [a](Vec in, Vec out) { check(MatMult(a, in, out)); });
}

Block timed_product(Mat a, const Block& x) {
  const PhaseTimer timer(Phase::multiply);
  return product(a, x);
}

Block transposed_product(Mat a, const Block& x) {
  return map_columns(x, [a](Vec in, Vec out) { check(MatMultTranspose(a, in, out)); });
}

}  // namespace pdre
