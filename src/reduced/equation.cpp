#include "reduced/equation.hpp"

#include <cmath>

#include "dense/random.hpp"

namespace pdre {
namespace {

// `row_share` and `column_share` are the powers with which the typical entries of its row and its
// column enter the error of an entry.
void perturb(Matrix& a, double row_share, double column_share, int seed, double size) {
  std::vector<double> of_row(a.rows()), of_column(a.cols());
  for (int i = 0; i < a.rows(); ++i) {
    of_row[i] = std::pow(norm(rows(a, i, 1)) / std::sqrt(a.cols()), row_share);
  }
  for (int j = 0; j < a.cols(); ++j) {
    of_column[j] = std::pow(norm(columns(a, j, 1)) / std::sqrt(a.rows()), column_share);
  }
  for (int j = 0; j < a.cols(); ++j) {
    for (int i = 0; i < a.rows(); ++i) {
      // An exact zero comes from structure, which rounding respects.
      if (a(i, j) == 0) continue;
      const double mixed = row_share + column_share > 0 ? of_row[i] * of_column[j] : 0;
      const double unit = random_entry(seed, i, j);
      // Away from zero, so that an entry which decides alone is sure to move.
      a(i, j) += 4 * kEpsilon * size * (std::abs(a(i, j)) + mixed) * (unit < 0.5 ? unit - 1 : unit);
    }
  }
}

}  // namespace

ReducedEquation with_rounding_errors(ReducedEquation equation, Rounding rounding, int seed,
                                     double size) {
  // Inputs and outputs have their own units, so a projection mixes only the states.
  const double mixing = rounding == Rounding::normwise ? 1 : 0;
  perturb(equation.A, mixing / 2, mixing / 2, 4 * seed, size);
  perturb(equation.B, 0, mixing, 4 * seed + 1, size);
  perturb(equation.C, mixing, 0, 4 * seed + 2, size);
  perturb(equation.Z0, 0, mixing, 4 * seed + 3, size);
  return equation;
}

}  // namespace pdre
