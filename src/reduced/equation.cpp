#include "reduced/equation.hpp"

#include <algorithm>
#include <cmath>

#include "dense/random.hpp"

namespace pdre {
namespace {

// `row_share` and `column_share` are the powers with which the typical entries of its row and its
// column enter the error of an entry.
void perturb(Matrix& a, double row_share, double column_share, int seed, double size,
             double most_mixed = kInfinity) {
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
      if (a(i, j) == 0 && most_mixed == kInfinity) continue;
      const double mixed =
          row_share + column_share > 0 ? std::min(of_row[i] * of_column[j], most_mixed) : 0;
      const double unit = random_entry(seed, i, j);
      // Away from zero, so that an entry which decides alone is sure to move.
      a(i, j) += 4 * kEpsilon * size * (std::abs(a(i, j)) + mixed) * (unit < 0.5 ? unit - 1 : unit);
    }
  }
}

}  // namespace

void Variation::add_to(Matrix& a, double t, double side) const {
  if (count() == 0 || a.empty()) return;
  const int size = static_cast<int>(a.size());
  const std::vector<double> before = column_norms(a);
  multiply(1, View(terms.data(), size, count(), size),
           coefficients.at(t, coefficients.piece_at(side)), 1, a.data(), size);
  // An input that a term switches off must not act through rounding errors, which a huge Y lifts.
  for (int j = 0; j < a.cols(); ++j) {
    if (norm(columns(a, j, 1)) < 100 * kEpsilon * before[j]) assign(a, 0, j, Matrix(a.rows(), 1));
  }
}

Variation Variation::mapped(const std::function<Matrix(View)>& f) const {
  Variation result{{}, coefficients};
  for (int i = 0; i < count(); ++i) result.terms = beside(result.terms, f(term(i)));
  return result;
}

// The norm of a resolvent is set by the eigenvalue that is nearest to its pole.
double ReducedEquation::scale_at(double rate) const {
  constexpr double kMargin = 100;
  return std::min(norm1(A), kMargin * (graded_about + rate));
}

ReducedEquation ReducedEquation::ports_at(double t, double side) const {
  ReducedEquation frozen{{}, B, C, Matrix(size(), 0), direct};
  B_terms.add_to(frozen.B, t, side);
  C_terms.add_to(frozen.C, t, side);
  direct_terms.add_to(frozen.direct, t, side);
  return frozen;
}

ReducedEquation ReducedEquation::at(double t, double side) const {
  ReducedEquation frozen = ports_at(t, side);
  A_terms.add_to(frozen.A = A, t, side);
  if (direct.rows() > 0)
    add_product(frozen.A, 1, beside(B, -1 * frozen.B), above(direct, frozen.direct));
  return frozen;
}

ReducedEquation ReducedEquation::in_basis(View p) const {
  const auto left = [&](View a) { return tr(p) * a; };
  const auto right = [&](View a) { return a.rows > 0 ? a * p : Matrix(0, p.cols); };
  const auto both = [&](View a) { return tr(p) * a * p; };
  return {both(A),
          left(B),
          right(C),
          left(Z0),
          right(direct),
          A_terms.mapped(both),
          B_terms.mapped(left),
          C_terms.mapped(right),
          direct_terms.mapped(right),
          kInfinity,
          {},
          disturbance.cols() > 0 ? left(disturbance) : Matrix()};
}

std::vector<double> ReducedEquation::corners() const {
  std::vector<double> times;
  for (const Variation* terms : {&A_terms, &B_terms, &C_terms}) {
    times.insert(times.end(), terms->coefficients.ends.begin(), terms->coefficients.ends.end());
  }
  std::ranges::sort(times);
  times.erase(std::unique(times.begin(), times.end()), times.end());
  return times;
}

ReducedEquation with_rounding_errors(ReducedEquation equation, Rounding rounding, int seed,
                                     double size) {
  // Inputs and outputs have their own units, so a projection mixes only the states.
  const double mixing = rounding == Rounding::normwise ? 1 : 0;
  perturb(equation.A, mixing / 2, mixing / 2, 4 * seed, size,
          equation.graded_about < kInfinity ? equation.scale_at(0) : kInfinity);
  perturb(equation.B, 0, mixing, 4 * seed + 1, size);
  perturb(equation.C, mixing, 0, 4 * seed + 2, size);
  perturb(equation.Z0, 0, mixing, 4 * seed + 3, size);
  perturb(equation.disturbance, 0, mixing, 4 * seed + 1000, size);
  return equation;
}

}  // namespace pdre
