#include "problem/weights.hpp"

#include <algorithm>
#include <cmath>
#include <span>

#include "core/text.hpp"
#include "dense/factor.hpp"
#include "pdre/error.hpp"
#include "problem/single_precision.hpp"

namespace pdre {
namespace {

Matrix given_or(const char* name, const Matrix& given, Matrix fallback) {
  if (given.empty()) return fallback;
  if (given.rows() != fallback.rows() || given.cols() != fallback.cols()) {
    const bool transpose_fits = given.rows() == fallback.cols() && given.cols() == fallback.rows();
    throw InputError(text(name, " is ", given.rows(), " x ", given.cols(), " but must be ",
                          fallback.rows(), " x ", fallback.cols(),
                          transpose_fits ? "; its transpose would fit" : ""));
  }
  if (!all_finite(given)) throw InputError(text(name, " contains NaN or Inf"));
  return given;
}

// Entries are judged beside their own diagonal, so that weights in different units are treated
// alike, but never more finely than rounding in the whole matrix allows.
std::vector<double> entry_scales(const Matrix& a) {
  std::vector<double> scales(a.rows());
  const double rounding = 100 * kEpsilon * norm(a) / kRoundingDefect;
  for (int i = 0; i < a.rows(); ++i) scales[i] = std::sqrt(std::max(std::abs(a(i, i)), rounding));
  return scales;
}

Matrix symmetric_part(const char* name, Matrix a) {
  const std::vector<double> scales = entry_scales(a);
  const double defect = rounding_defect(a);
  for (int j = 0; j < a.cols(); ++j) {
    for (int i = 0; i < j; ++i) {
      if (std::abs(a(i, j) - a(j, i)) <= defect * scales[i] * scales[j]) continue;
      throw InputError(text(name, " is not symmetric: entry (", i + 1, ", ", j + 1, ") is ",
                            a(i, j), " and (", j + 1, ", ", i + 1, ") is ", a(j, i)));
    }
  }
  symmetrize(a);
  // It stays in its precision, by which it is judged again when another weight changes.
  if (defect == kSingleDefect) {
    for (double& entry : std::span(a.data(), a.size())) entry = rounded_to_single(entry);
  }
  return a;
}

Matrix scaled_on_both_sides(Matrix a, std::vector<double> scales) {
  for (double& scale : scales) scale = scale > 0 ? 1 / scale : 0;
  scale_columns(a, scales);
  a = copy(tr(a));
  scale_columns(a, scales);
  return a;
}

// Without the negative eigenvalues that rounding has left, at which a Cholesky factor would lose
// all its digits. Nothing if they exceed the defect. `size` is a semidefinite matrix as large as
// the terms that a was summed from.
std::optional<Matrix> semidefinite_part(Matrix a, const Matrix& size, double defect) {
  if (a.empty()) return a;
  const std::vector<double> scales = entry_scales(size);
  const SymmetricEigen eigen = symmetric_eigen(scaled_on_both_sides(a, scales));
  if (eigen.values.back() < -defect * a.rows()) return std::nullopt;
  for (int j = 0; j < a.rows(); ++j) {
    if (eigen.values[j] >= -4 * kEpsilon * a.rows()) continue;
    add_scaled(a, -eigen.values[j], outer(diagonal(scales) * columns(eigen.vectors, j, 1)));
  }
  return a;
}

// With a unit diagonal the factor keeps small weights beside large ones. A diagonal entry that is
// itself rounding noise would blow up its row, and then the matrix is factored as it stands.
Matrix weight_factor(const Matrix& a) {
  std::vector<double> scales(a.rows());
  for (int i = 0; i < a.rows(); ++i) scales[i] = std::sqrt(std::max(a(i, i), 0.0));
  const double tolerance = 4 * kEpsilon * a.rows();
  Matrix factor =
      diagonal(scales) * semidefinite_factor(scaled_on_both_sides(a, scales), tolerance);
  Matrix plain = semidefinite_factor(a, tolerance);
  const double allowed = std::max(norm(outer(plain) - a), 10 * tolerance * norm(a));
  return norm(outer(factor) - a) <= allowed ? factor : plain;
}

Matrix definite_root(const std::string& name, const Matrix& a) {
  std::optional<Matrix> root = cholesky(a);
  for (int i = 0; root && i < a.rows(); ++i) {
    if (std::pow((*root)(i, i), 2) <= 8 * kEpsilon * a.rows() * a(i, i)) root.reset();
  }
  if (root) return std::move(*root);
  throw InputError(text(name, " is not positive definite: its eigenvalues range from ",
                        symmetric_eigen(a).values.back(), " to ",
                        symmetric_eigen(a).values.front()));
}

// a b, as if computed with twice the digits (Ogita, Rump and Oishi, SIAM J. Sci. Comput. 26, 2005).
Matrix compensated_product(const Matrix& a, const Matrix& b) {
  Matrix result(a.rows(), b.cols());
  for (int j = 0; j < b.cols(); ++j) {
    for (int i = 0; i < a.rows(); ++i) {
      double sum = 0, lost = 0;
      for (int k = 0; k < a.cols(); ++k) {
        const double term = a(i, k) * b(k, j), next = sum + term, added = next - sum;
        lost += std::fma(a(i, k), b(k, j), -term) + (sum - (next - added)) + (term - added);
        sum = next;
      }
      result(i, j) = sum + lost;
    }
  }
  return result;
}

// The factor of a nearly singular weight is that of a matrix a rounding away, whose inverse is far
// off. In the scaled inputs the weight is near I, and can be factored again without that loss.
void refine_input_scaling(Weights& w, const std::string& name) {
  const Matrix& s = w.input_scaling;
  const Matrix ds = compensated_product(w.D, s), ns = compensated_product(w.N, s);
  const Matrix cross = compensated_product(w.Q, ds) + ns;
  Matrix weight = tr(s) * compensated_product(w.R, s) + tr(ds) * cross + tr(ns) * ds;
  symmetrize(weight);
  const Matrix root = definite_root(name, weight);
  w.coupling = divide_triangular(cross, root);
  w.input_scaling = divide_triangular(s, root);
}

}  // namespace

Weights make_weights(int outputs, int inputs, const Matrix& Q, const Matrix& R, const Matrix& N,
                     const Matrix& D) {
  Weights w;
  const double defect = rounding_defect(Q);
  w.Q = symmetric_part("Q", given_or("Q", Q, identity(outputs)));
  w.R = symmetric_part("R", given_or("R", R, identity(inputs)));
  w.N = given_or("N", N, Matrix(outputs, inputs));
  w.D = given_or("D", D, Matrix(outputs, inputs));
  if (!semidefinite_part(w.Q, w.Q, defect)) {
    throw InputError(text("Q is not positive semidefinite: it has the eigenvalue ",
                          symmetric_eigen(w.Q).values.back()));
  }

  // With y = Cx + Du the cost has the cross weight QD + N; completing the square removes it.
  const Matrix cross = w.Q * w.D + w.N;
  Matrix input_weight = w.R + tr(w.D) * cross + tr(w.N) * w.D;
  symmetrize(input_weight);
  const std::string name = norm(w.D) > 0 ? "R + D'QD + D'N + N'D" : "R";
  w.input_scaling = divide_triangular(identity(inputs), definite_root(name, input_weight));
  refine_input_scaling(w, name);
  const std::optional<Matrix> remaining = semidefinite_part(
      w.Q - outer(w.coupling), w.Q, std::max({defect, rounding_defect(R), rounding_defect(N)}));
  if (!remaining) {
    throw InputError("N is too large for Q and R: the joint weight [Q N; N' R] is indefinite");
  }
  w.output_factor = weight_factor(*remaining);
  return w;
}

}  // namespace pdre
