// What can be done with a Mat of any type: its entries, and its products.

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "linalg/sparse_product.hpp"

namespace pdre {
namespace {

bool is_stored(Mat a) {
  PetscBool match = PETSC_FALSE;
  check(PetscObjectBaseTypeCompareAny(as_object(a), &match, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ,
                                      MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ, MATSEQDENSE,
                                      MATMPIDENSE, MATSEQSELL, MATMPISELL, MATIS, MATHYPRE, ""));
  return match == PETSC_TRUE;
}

// PETSc 3.18 has no name for the second.
bool is_diagonal(Mat a) { return has_type(a, {MATCONSTANTDIAGONAL, "diagonal"}); }
bool is_transpose(Mat a) {
  return has_type(a, {MATTRANSPOSEVIRTUAL, MATHERMITIANTRANSPOSEVIRTUAL});
}

// The matrices that a is made of. Those of a nest come row by row, with null for a zero block.
std::vector<Mat> parts_of(Mat a) {
  std::vector<Mat> parts;
  PetscInt rows = 0, cols = 0;
  if (has_type(a, {MATNEST})) {
    Mat** blocks = nullptr;
    check(MatNestGetSubMats(a, &rows, &cols, &blocks));
    for (PetscInt i = 0; i < rows; ++i) parts.insert(parts.end(), blocks[i], blocks[i] + cols);
  } else if (has_type(a, {MATCOMPOSITE})) {
    check(MatCompositeGetNumberMat(a, &rows));
    for (PetscInt i = 0; i < rows; ++i) check(MatCompositeGetMat(a, i, &parts.emplace_back()));
  } else if (is_transpose(a)) {
    check(has_type(a, {MATTRANSPOSEVIRTUAL})
              ? MatTransposeGetMat(a, &parts.emplace_back())
              : MatHermitianTransposeGetMat(a, &parts.emplace_back()));
  }
  return parts;
}

Handle<Mat> by_petsc(Mat a) {
  if (has_type(a, {MATSEQAIJ, MATMPIAIJ})) return Handle<Mat>::share(a);
  Handle<Mat> result;
  check(MatConvert(a, MATAIJ, MAT_INITIAL_MATRIX, result.out()));
  return result;
}

Handle<Mat> nest_of(Mat nest, const std::vector<Handle<Mat>>& parts) {
  PetscInt rows = 0, cols = 0;
  check(MatNestGetSize(nest, &rows, &cols));
  std::vector<IS> row_sets(rows), column_sets(cols);
  check(MatNestGetISs(nest, row_sets.data(), column_sets.data()));
  const std::vector<Mat> blocks(parts.begin(), parts.end());
  Handle<Mat> result;
  check(MatCreateNest(PetscObjectComm(as_object(nest)), rows, row_sets.data(), cols,
                      column_sets.data(), blocks.data(), result.out()));
  return by_petsc(result);
}

Handle<Mat> composite_of(Mat composite, const std::vector<Handle<Mat>>& parts) {
  MatCompositeType type = MAT_COMPOSITE_ADDITIVE;
  check(MatCompositeGetType(composite, &type));
  Handle<Mat> result;
  check(MatDuplicate(parts.front(), MAT_COPY_VALUES, result.out()));
  for (std::size_t i = 1; i < parts.size(); ++i) {
    if (type == MAT_COMPOSITE_ADDITIVE) {
      check(MatAXPY(result, 1, parts[i], DIFFERENT_NONZERO_PATTERN));
    } else {
      result = sparse_product(parts[i], result);
    }
  }
  return result;
}

// A wrapper may have been scaled or shifted, which it does not tell.
bool acts_alike(Mat wrapper, Mat aij) {
  constexpr double kRounding = 1e-12;
  if (!can_multiply(wrapper, false)) return false;
  Handle<Vec> x, y;
  check(MatCreateVecs(aij, x.out(), y.out()));
  check(VecSetRandom(x, nullptr));
  const Layout layout = Layout::of_rows(aij);
  const auto image = [&](Mat a) { return check(MatMult(a, x, y)), to_block(y, layout).local; };
  const Matrix wanted = image(wrapper), found = image(aij);
  const Block sizes = row_magnitudes(aij, layout);
  bool differs = false;
  for (int i = 0; i < layout.local_rows(); ++i) {
    differs = differs || std::abs(found(i, 0) - wanted(i, 0)) > kRounding * sizes.local(i, 0);
  }
  return !on_any_rank(layout.comm(), differs);
}

// Null for a matrix that is known by its products alone.
Handle<Mat> converted(Mat a) {
  if (is_stored(a)) return by_petsc(a);
  if (is_diagonal(a))
    return SparseBuilder().add_diagonal(diagonal_of(a)).matrix(Layout::of_rows(a));
  std::vector<Handle<Mat>> parts;
  for (const Mat part : parts_of(a)) {
    parts.push_back(part == nullptr ? Handle<Mat>() : converted(part));
    if (part != nullptr && parts.back() == nullptr) return {};
  }
  if (parts.empty()) return {};
  if (has_type(a, {MATNEST})) return nest_of(a, parts);
  Handle<Mat> result = is_transpose(a) ? explicit_transpose(parts.front()) : composite_of(a, parts);
  return acts_alike(a, result) ? std::move(result) : Handle<Mat>();
}

}  // namespace

bool has_entries(Mat a) {
  if (is_stored(a) || is_diagonal(a)) return true;
  if (!has_type(a, {MATNEST})) return converted(a) != nullptr;
  return std::ranges::all_of(parts_of(a),
                             [](Mat part) { return part == nullptr || has_entries(part); });
}

Handle<Mat> as_aij(Mat a) {
  Handle<Mat> result = converted(a);
  if (result != nullptr) return result;
  MatType type = nullptr;
  check(MatGetType(a, &type));
  throw InputError(text("a matrix of type ", type, " is matrix-free, but its entries are needed"));
}

bool can_multiply(Mat a, bool transposed) {
  const std::vector<Mat> parts = parts_of(a);
  if (!parts.empty()) {
    return std::ranges::all_of(parts, [&](Mat part) {
      return part == nullptr || can_multiply(part, transposed != is_transpose(a));
    });
  }
  PetscBool has = PETSC_FALSE;
  check(MatHasOperation(a, transposed ? MATOP_MULT_TRANSPOSE : MATOP_MULT, &has));
  return has == PETSC_TRUE;
}

}  // namespace pdre
