// The steps give 𝒜V K = V L (Ruhe, Linear Algebra Appl. 58, 1984). For the last pole σ, L − σK is
// zero in the rows of the last block. So the resolvent of the other columns is V K (L − σK)⁻¹, with
// errors relative to the slowest rate and without a product with 𝒜.

#include "krylov/recurrence.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

// Adds to each column an error of the norm sizes[j], in its leading rows.
void perturb(Matrix& a, int rows, const std::vector<double>& sizes,
             std::vector<double> rounding_shares, int seed) {
  rounding_shares.resize(rows, 1);
  for (int j = 0; j < a.cols(); ++j) {
    const double entry = sizes[j] * std::sqrt(12.0 / rows);
    for (int i = 0; i < rows; ++i)
      a(i, j) += entry * (a(i, j) == 0 ? rounding_shares[i] : 1) * (random_entry(seed, i, j) - 0.5);
  }
}

// The map that takes each row of `from`, without its open block, to that of `to`.
struct LinearMap {
  LinearMap(const Matrix& from, Matrix to, const std::vector<double>& errors, int size) {
    const int steps = from.rows(), rows = from.cols();
    Matrix square = resized(from, steps, steps), noise = pseudo_random(steps, 1, 5);
    for (int j = 0; j < steps; ++j) noise(j, 0) *= errors[j] + kEpsilon;
    const std::vector<double> scales = reciprocals(column_norms(tr(square)));
    scale_rows(square, scales);
    scale_rows(to, scales);
    const Matrix solved = solve_linear(std::move(square), beside(to, noise));
    inside = copy(tr(part(solved, 0, 0, size, size)));
    outside = copy(tr(part(solved, 0, size, size, rows - size)));
    solve_error = norm(columns(solved, rows, 1));
  }

  Matrix inside, outside;  // On the leading columns: its rows for those, and for the others.
  double solve_error = 0;
};

}  // namespace

void Recurrence::add(View more_results, View more_sources, double pole, double error) {
  const int first = results.cols(), count = more_results.cols;
  const int rows = std::max({results.rows(), more_results.rows, more_sources.rows});
  results = resized(results, rows, first + count);
  sources = resized(sources, rows, first + count);
  assign(results, 0, first, more_results);
  assign(sources, 0, first, more_sources);
  poles.insert(poles.end(), count, pole);
  errors.insert(errors.end(), count, error);
}

SmallOperator Recurrence::projected(int size, int steps, int rows, const Resolution& resolution,
                                    double driven_rate) const {
  Matrix x = resized(results, rows, steps), b = resized(sources, rows, steps);
  if (resolution.variant > 0) {
    std::vector<double> of_gram_schmidt(steps);
    for (int j = 0; j < steps; ++j) of_gram_schmidt[j] = 4 * kEpsilon * norm(columns(x, j, 1));
    perturb(x, steps, of_gram_schmidt, rounding_shares, 2 * resolution.variant);
    perturb(b, steps, errors, {}, 2 * resolution.variant + 1);
  }

  // K and L − σK are kept transposed, with the digits that σ does not touch.
  Matrix k(steps, rows), rest(steps, rows);
  std::vector<double> shifts = poles;
  shifts.resize(steps);
  for (int j = 0; j < steps; ++j) {
    const bool product = poles[j] == kInfinity;
    assign(k, j, 0, tr(columns(product ? b : x, j, 1)));
    assign(rest, j, 0, tr(columns(product ? x : b, j, 1)));
    if (product) shifts[j] = 0;
  }
  const auto l_less = [&](double shift) {
    Matrix sum = k;
    std::vector<double> factors = shifts;
    for (double& factor : factors) factor -= shift;
    scale_rows(sum, factors);
    return sum + rest;
  };

  const double last = poles[steps - 1];
  if (last == kInfinity) {
    const LinearMap map(k, l_less(0), errors, size);
    return {map.inside, {}, {map.outside}, kInfinity, 0, map.solve_error};
  }
  // The same operator has a resolvent K (L − τK)⁻¹ for any τ. Rounding in it reaches a rate λ times
  // (λ − τ)², so τ is the lowest pole. A larger one pays if the resolvent falls quickly, as beside
  // a defective eigenvalue.
  constexpr double kHarmlessGrowth = 30;
  double about = last;
  for (int j = 0; j < steps && size == steps; ++j) {
    if (poles[j] > 0 && poles[j] < about) about = poles[j];
  }
  // If modes far above the others count too, the two ends share the loss.
  if (driven_rate > 0) about = std::sqrt(std::abs(about) * driven_rate);
  LinearMap map(l_less(about), k, errors, size);
  while (size == steps && norm1(map.inside) * std::abs(about) > kHarmlessGrowth) {
    LinearMap next(l_less(10 * about), k, errors, size);
    if (!(kHarmlessGrowth * norm1(next.inside) < norm1(map.inside))) break;
    map = std::move(next);
    about *= 10;
  }
  SmallOperator result = invert_resolvent(map.inside, map.outside, about, resolution);
  result.defect.pole = last;
  result.solve_error = map.solve_error;
  return result;
}

}  // namespace pdre
