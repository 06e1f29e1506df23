#include "reduced/flow_map.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/exponential.hpp"
#include "dense/factor.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

// Rounding errors grow like ‖F‖², so a map is not doubled beyond this. F grows with unstable modes
// that C does not see.
constexpr double kLargestTransition = 300;

// Gauss collocation of order 10 is exact to rounding on a short interval.
constexpr int kStages = 5;
constexpr int kTaylorTerms = 13;

Matrix narrowed(const Matrix& z, Truncation truncation) {
  if (!std::isfinite(norm(z))) throw Breakdown("the solution overflows");
  // Z Zᵀ underflows before Z does.
  if (truncation == Truncation::careful || norm(z) < 1e-140) return compress_graded_factor(z);
  return 3 * z.cols() < z.rows() ? truncated(z, 0) : semidefinite_factor(outer(z), kEpsilon);
}

Matrix narrowed_cost(const Matrix& z, const FlowMap& map, Truncation truncation) {
  if (!std::isfinite(norm(z))) throw Breakdown("the solution overflows");
  return map.needed_on ? thinned(z, map.needed_on) : narrowed(z, truncation);
}

Matrix root_of_identity_minus(View k) {
  std::optional<Matrix> root = cholesky(identity(k.cols) - outer(tr(k)));
  if (!root) throw Breakdown("the disturbance makes the cost unbounded");
  return std::move(*root);
}

// Closes the loop around an open-loop transition F, reach L and observation Z, where K maps the
// inputs to the observed outputs. Composing two maps and starting one both come down to this.
// The last columns of L and K are `disturbances`, whose loop is closed around that of the others.
FlowMap with_feedback(Transition f, const Matrix& l, const Matrix& z, const Matrix& k,
                      int disturbances) {
  const int inputs = l.cols() - disturbances;
  const View ku = columns(k, 0, inputs), kw = columns(k, inputs, disturbances);
  const Matrix input_root = root_of_identity_plus(ku), output_root = root_of_identity_plus(tr(ku));
  FlowMap map{std::move(f), divide_triangular(copy(columns(l, 0, inputs)), input_root),
              divide_triangular(z, output_root)};
  // F loses L (I + KᵀK)⁻¹KᵀZᵀ, which has the rank of the narrower side.
  if (z.cols() < inputs) {
    add_product(map.F.offset, -1,
                columns(l, 0, inputs) * divide_triangular(copy(tr(ku)), output_root), tr(map.Z));
  } else {
    add_product(map.F.offset, -1, map.L, tr(z * divide_triangular(copy(ku), input_root)));
  }
  if (disturbances > 0) {
    const Matrix response = divide_triangular(copy(ku), input_root);
    const Matrix seen = divide_triangular(copy(tr(kw)), output_root);
    const Matrix root = root_of_identity_minus(tr(seen));
    map.Lw =
        divide_triangular(columns(l, inputs, disturbances) - map.L * (tr(response) * kw), root);
    add_product(map.F.offset, 1, map.Lw, tr(map.Z * divide_triangular(copy(tr(seen)), root)));
    map.Z = divide_triangular(std::move(map.Z), root_of_identity_minus(seen));
  }
  for (int i = 0; i < l.rows(); ++i) {
    if (map.F.offset(i, i) < -0.5) map.F.offset(i, i) += std::exchange(map.F.unit[i], 0);
  }
  return map;
}

// ∫₀ˢ in the orthonormal Legendre basis of [0, 1], cut off at kStages.
Matrix legendre_integration() {
  Matrix j(kStages, kStages);
  j(0, 0) = 0.5;
  for (int i = 1; i < kStages; ++i) {
    j(i, i - 1) = 0.5 / std::sqrt(4.0 * i * i - 1);
    j(i - 1, i) = -j(i, i - 1);
  }
  return j;
}

// target += pattern ⊗ block.
void add_kronecker(Matrix& target, View pattern, View block) {
  for (int q = 0; q < pattern.cols; ++q) {
    for (int j = 0; j < block.cols; ++j) {
      for (int p = 0; p < pattern.rows; ++p) {
        const double factor = pattern(p, q);
        for (int i = 0; i < block.rows; ++i) {
          target(p * block.rows + i, q * block.cols + j) += factor * block(i, j);
        }
      }
    }
  }
}

// By the power method. Columns that had a thousandth of the leading direction give 0.71 of the norm
// or more.
double above_norm2(const Matrix& a) {
  constexpr int kColumns = 4, kProducts = 20;
  constexpr double kMargin = 1.4;
  Matrix x = pseudo_random(a.rows(), kColumns, 4);
  double growth = norm(x);
  for (int i = 0; i < kProducts && std::isnormal(growth); ++i) {
    scale(x, 1 / growth);
    x = (i % 2 == 0 ? View(a) : tr(a)) * x;
    growth = norm(x);
  }
  return kMargin * growth;
}

Matrix product_with_unit(View offset, const std::vector<double>& unit, View x) {
  Matrix result = copy(x);
  scale_rows(result, unit);
  add_product(result, 1, offset, x);
  return result;
}

}  // namespace

std::shared_ptr<const Matrix> needed_states(const ReducedEquation& equation) {
  if (equation.needed_on.cols() == 0) return nullptr;
  return std::make_shared<const Matrix>(equation.needed_on);
}

// The rest never comes back to them, since no motion leads out of them.
Matrix thinned(const Matrix& z, const std::shared_ptr<const Matrix>& states) {
  if (!states || z.cols() <= states->cols()) return z;
  return z * orthonormal_columns(tr(z) * *states);
}

Matrix truncated(Matrix z, double beside) {
  const Matrix gram = outer(tr(z));
  double first = 0;
  for (int j = 0; j < gram.cols(); ++j) first = std::max(first, gram(j, j));
  if (first <= kEpsilon * beside) return Matrix(z.rows(), 0);
  Matrix kept = semidefinite_factor(gram, kEpsilon * std::max(beside / first, 1.0));
  if (kept.cols() == z.cols()) return z;
  return z * orthonormal_columns(std::move(kept));
}

// Forming a large KᵀK would lose the I. The diagonal is positive, since the increments divide by
// the root plus I.
Matrix root_of_identity_plus(View k) {
  if (norm(k) > 30) {
    Matrix root = triangular_factor(above(k, identity(k.cols)));
    std::vector<double> signs(k.cols);
    for (int i = 0; i < k.cols; ++i) signs[i] = std::copysign(1.0, root(i, i));
    scale_rows(root, signs);
    return root;
  }
  Matrix sum = outer(tr(k));
  add_to_diagonal(sum, 1);
  std::optional<Matrix> root = cholesky(std::move(sum));
  if (!root) throw Breakdown("the solution overflows");
  return std::move(*root);
}

Matrix root_of_loop(const FlowMap& map, const Matrix& z) {
  Matrix root = root_of_identity_plus(tr(map.L) * z);
  if (map.Lw.cols() == 0) return root;
  return root_of_identity_minus(divide_triangular(tr(map.Lw) * z, root)) * root;
}

Matrix Transition::whole() const {
  Matrix f = offset;
  for (int i = 0; i < f.rows(); ++i) f(i, i) += unit[i];
  return f;
}

Matrix Transition::times(View x) const { return product_with_unit(offset, unit, x); }

Matrix Transition::transposed_times(View x) const { return product_with_unit(tr(offset), unit, x); }

double spectral_radius(const Matrix& f) {
  constexpr int kSteps = 40;
  Matrix x = pseudo_random(f.rows(), 1, 3);
  double logarithm = 0;
  for (int step = 0; step < 2 * kSteps; ++step) {
    x = f * x;
    const double growth = norm(x);
    if (growth < 1e-100) return 0;
    scale(x, 1 / growth);
    if (step >= kSteps) logarithm += std::log(growth);
  }
  return std::exp(logarithm / kSteps);
}

// The hump of a non-normal F passes by itself, and short strides would not make it any lower.
bool grows_little(const Matrix& f) {
  const double size = norm(f);
  return size <= kLargestTransition + std::sqrt(f.rows()) ||
         (size < 1e100 && spectral_radius(f) < 10);
}

// The inputs act on the outputs within the time h by no more than h‖CB‖ + h²‖C‖‖AB‖.
double longest_short_interval(const ReducedEquation& equation) {
  const Matrix &a = equation.A, b = beside(equation.B, equation.disturbance);
  const double outputs = norm(equation.C);
  const double feedback = norm(equation.C * b) + std::sqrt(outputs) * std::sqrt(norm(a * b));
  const double rate = std::min(std::sqrt(norm1(a)) * std::sqrt(norm1(tr(a))), above_norm2(a)) +
                      std::min(norm(b) * outputs, feedback);
  if (!std::isfinite(rate)) throw Breakdown("the projected equation overflows");
  return kSmallExponent / rate;
}

// The map belongs to an optimal control problem on the interval. With inputs and outputs expanded
// in Legendre polynomials, L, Z and K are short power series, and no Hamiltonian matrix is needed.
FlowMap short_flow(const ReducedEquation& equation, double interval, Truncation truncation) {
  const int n = equation.size();
  const Matrix a = interval * equation.A, integration = legendre_integration();
  const auto at_most_square = [n](View factor) {
    return factor.cols > n ? compress_factor(factor, 0) : copy(factor);
  };
  const std::shared_ptr<const Matrix> states = needed_states(equation);
  const Matrix ct = std::sqrt(interval) * at_most_square(thinned(copy(tr(equation.C)), states));
  const Matrix b = at_most_square(equation.B), w = at_most_square(equation.disturbance);
  Matrix reached = std::sqrt(interval) * beside(b, w), observed = ct;
  Matrix l(n, kStages * reached.cols()), z(n, kStages * ct.cols()), k(z.cols(), l.cols());
  Matrix power = identity(kStages);
  for (int term = 0; term < kTaylorTerms; ++term) {
    add_kronecker(l, rows(power, 0, 1), reached);
    add_kronecker(z, tr(columns(power, 0, 1)), observed);
    power = power * integration;
    add_kronecker(k, power, tr(ct) * reached);
    reached = a * reached;
    observed = tr(a) * observed;
  }
  const auto disturbances_last = [&](const Matrix& stages) {
    Matrix first(stages.rows(), 0), last = first;
    for (int j = 0; j < stages.cols(); j += reached.cols()) {
      first = beside(first, columns(stages, j, b.cols()));
      last = beside(last, columns(stages, j + b.cols(), w.cols()));
    }
    return beside(first, last);
  };
  if (w.cols() > 0) l = disturbances_last(l), k = disturbances_last(k);
  FlowMap map = with_feedback({small_exponential_minus_identity(a), std::vector(n, 1.0)}, l, z, k,
                              kStages * w.cols());
  if (w.cols() > 0) map.Lw = narrowed(map.Lw, truncation);
  map.L = narrowed(map.L, truncation);
  map.needed_on = states;
  map.Z = narrowed_cost(map.Z, map, truncation);
  return map;
}

FlowMap doubled(const FlowMap& map, Truncation truncation) {
  const Transition& f = map.F;
  Transition square = f;
  for (int j = 0; j < f.offset.cols(); ++j) {
    for (int i = 0; i < f.offset.rows(); ++i) square.offset(i, j) *= f.unit[i] + f.unit[j];
  }
  add_product(square.offset, 1, f.offset, f.offset);
  const Matrix l = beside(map.L, map.Lw);
  FlowMap twice = with_feedback(std::move(square), f.times(l), f.transposed_times(map.Z),
                                tr(map.Z) * l, map.Lw.cols());
  if (map.Lw.cols() > 0) twice.Lw = narrowed(beside(map.Lw, twice.Lw), truncation);
  // L lies in the needed states, so any more columns are rounding errors.
  twice.L = thinned(narrowed(beside(map.L, twice.L), truncation), map.needed_on);
  twice.needed_on = map.needed_on;
  twice.Z = narrowed_cost(beside(map.Z, twice.Z), map, truncation);
  return twice;
}

Matrix image_of(const FlowMap& map, const Matrix& z, Truncation truncation) {
  if (z.cols() == 0) return map.Z;
  if (map.needed_on && z.cols() > map.needed_on->cols())
    return image_of(map, thinned(z, map.needed_on), truncation);
  const Matrix carried = divide_triangular(map.F.transposed_times(z), root_of_loop(map, z));
  return narrowed_cost(beside(map.Z, carried), map, truncation);
}

}  // namespace pdre
