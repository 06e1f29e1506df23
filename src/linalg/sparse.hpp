#pragma once

// Questions about, and conversions of, sparse matrices. All are collective.

#include "linalg/block.hpp"

namespace pdre {

/// Whether the entries are stored, or follow from stored ones as those of a nest, a transpose or a
/// sum do. Otherwise the matrix is matrix-free.
bool has_entries(Mat a);

/// Whether MatMult, or MatMultTranspose, works with the matrix and all that it is made of.
bool can_multiply(Mat a, bool transposed);

/// An AIJ matrix with the same entries: `a` itself if it is one. Throws InputError if it has none.
Handle<Mat> as_aij(Mat a);
Handle<Mat> explicit_transpose(Mat aij);
Handle<Mat> sparse_product(Mat aij, Mat other_aij);
Handle<Mat> sparse_identity(const Layout& layout);

/// The columns and values of one of this rank's rows. Not collective.
using SparseRow = std::vector<std::pair<PetscInt, double>>;
SparseRow row_of(Mat aij, PetscInt row);

bool same_entries(Mat aij, Mat other_aij);

/// Whether a and its transpose differ by at most rounding errors in each row.
bool is_symmetric(Mat aij);

/// As one column.
Block diagonal_of(Mat a);

/// The largest magnitude in each row, as one column.
Block row_magnitudes(Mat aij, const Layout& layout);

/// diag(weights)^power · a · diag(weights)^−power.
Handle<Mat> similar(Mat aij, const Block& weights, double power);

/// The diagonal entry of each row that has no other, and NaN for the rest, as one column.
Block lone_diagonal(Mat aij);

/// Whether a's rows and columns differ much in size even in the inner product of the definite e, as
/// those of a second-order system in first-order form do.
bool unbalanced_beside(Mat a, Mat e, const Layout& layout);

/// Positive weights w, one column, such that E⁻ᵀAᵀ is well scaled in the inner product xᵀdiag(w)y.
/// No columns if the Euclidean product will do. `e` may be null.
Block balance(Mat a, Mat e, const Layout& layout, bool discrete = false);

}  // namespace pdre
