#pragma once

#include "dense/piecewise.hpp"

namespace pdre {

/// What time adds to a matrix: the sum of θᵢ(t) times term i.
struct Variation {
  Matrix terms = {};  ///< Side by side.
  Piecewise coefficients = {};

  int count() const { return coefficients.width; }
  View term(int i) const {
    return columns(terms, i * (terms.cols() / count()), terms.cols() / count());
  }
  /// a += the sum at t. At a jump that is the limit from the side of the time `side`.
  void add_to(Matrix& a, double t, double side) const;
  /// The same with f(term) for each term.
  Variation mapped(const std::function<Matrix(View)>& f) const;
};

/// Y' = AᵀY + YA − Y B Bᵀ Y + CᵀC,  Y(0) = Z0 Z0ᵀ,  with the weights inside B and C.
/// B, Cᵀ and Z0 have as many rows as A, and may have no columns.
struct ReducedEquation {
  Matrix A;
  Matrix B;
  Matrix C;
  Matrix Z0;
  /// The input of the equation is that of the model plus direct·x, which has taken the cross weight
  /// out of the cost and B·direct out of A. It has no rows if there is no cross weight.
  Matrix direct = {};
  /// They add to the model's own A, which is A + B·direct, and to the others.
  Variation A_terms = {}, B_terms = {}, C_terms = {}, direct_terms = {};
  /// If finite, the rates of A lie far apart, and its large entries belong to fast modes alone.
  /// This is then a rate among the slow ones, for `graded_schur`.
  double graded_about = kInfinity;
  /// If it has columns, only Y times these is wanted. They hold all that the inputs reach.
  Matrix needed_on = {};
  /// The W of a game, which adds Y W WᵀY to the equation. Otherwise it has no columns.
  Matrix disturbance = {};

  /// What the rounding errors of a mode with this rate are relative to.
  double scale_at(double rate) const;
  int size() const { return A.rows(); }
  /// With the coefficients frozen as in Variation::add_to, and without Z0.
  ReducedEquation at(double t, double side) const;
  /// The same without A too.
  ReducedEquation ports_at(double t, double side) const;
  /// The same on the orthonormal columns p.
  ReducedEquation in_basis(View p) const;
  /// The times at which a coefficient may bend or jump, ascending.
  std::vector<double> corners() const;
};

/// How a factor of Y is kept narrow.
enum class Truncation {
  /// Through Z Zᵀ, which loses what is below the rounding level of that product.
  fast,
  /// Through Z itself, with each state judged on its own scale.
  careful
};

/// What the rounding error of an entry is relative to.
enum class Rounding {
  normwise,  ///< Its row and column, as after a projection.
  entrywise  ///< Itself, as in the model's own coordinates.
};

/// The equation with its entries changed at random by `size` times their rounding errors.
ReducedEquation with_rounding_errors(ReducedEquation equation, Rounding rounding, int seed,
                                     double size = 1);

}  // namespace pdre
