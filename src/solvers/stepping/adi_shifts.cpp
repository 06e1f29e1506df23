#include "solvers/stepping/adi_shifts.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "solvers/stepping/standard_form.hpp"

namespace pdre::stepping {
namespace {

using Complex = std::complex<double>;

// How many leading columns of the residual and of each solution count, and how many are kept.
constexpr int kShiftColumns = 4;
constexpr int kRecentColumns = 12;

// A conjugate pair is two steps, and its solve costs about as much as four real ones.
constexpr double kComplexCost = 3;

// s + q on the grid. Shifts near 2s serve all slow modes at once, and there a fine grid pays.
double real_shift(double s, double q) {
  const double natural = on_grid(2 * s, std::exp2(0.125));
  if (q < s / 2) return s + on_grid(std::max(q, s / 256), 4);
  const double coarse = on_grid(s + q, 4);
  return q < 2 * s || coarse < 3 * s ? natural : coarse;
}

// A shift damps a disc whose radius is its distance from s, so that is the grid's spacing.
Complex complex_shift(double s, Complex mirrored) {
  const double real = real_shift(s, mirrored.real()), spacing = on_grid(real - s, 2);
  return {real, spacing * std::round(mirrored.imag() / spacing)};
}

// What a step makes of the residual factor w for the matrix T = 𝒜 − s and the shift s + p.
double log_reduction_per_cost(const Matrix& T, const Matrix& w, Complex p) {
  const Matrix unit = identity(T.rows()), scaled = (1 / std::abs(p)) * T;
  const bool pair = p.imag() != 0;
  const Matrix even = pair ? scaled * scaled + unit : scaled;
  const Matrix odd = pair ? (2 * p.real() / std::abs(p)) * scaled : unit;
  try {
    const double left = norm((even + odd) * solve_linear(even - odd, w));
    return std::log(left / norm(w)) / (pair ? kComplexCost : 1);
  } catch (const Breakdown&) {
    return kInfinity;
  }
}

Complex best_shift(const Matrix& T, const Matrix& w, double s, bool allow_complex) {
  std::vector<Complex> candidates;
  for (const Complex ritz : eigenvalues(T)) {
    candidates.emplace_back(real_shift(s, std::abs(ritz)));
    if (allow_complex && ritz.imag() > 0) {
      candidates.push_back(complex_shift(s, {std::abs(ritz.real()), ritz.imag()}));
    }
  }
  Complex best = real_shift(s, s);
  double lowest = kInfinity;
  for (const Complex sigma : candidates) {
    const double score = log_reduction_per_cost(T, w, sigma - s);
    if (score < lowest) {
      lowest = score;
      best = sigma;
    }
  }
  return best;
}

}  // namespace

Complex next_adi_shift(Operator& pair, double s, const Ldlt& R, const Block& recent,
                       bool allow_complex) {
  const int leading = std::min(R.rank(), kShiftColumns);
  OrthonormalBasis basis(R.L.layout);
  basis.restore(columns(R.L, 0, leading));
  const Block image = recent.cols() > 0 ? recent : pair.apply(columns(R.L, 0, leading));
  basis.extend(image, 1e-8);
  Matrix T = basis.coordinates(pair.apply(basis.columns().block(0, basis.size())));
  add_to_diagonal(T, -s);
  Matrix w(basis.size(), leading);
  for (int j = 0; j < leading; ++j) w(j, j) = std::sqrt(std::abs(R.D(j, j) / R.D(0, 0)));
  return from_root(R.comm(), [&] { return best_shift(T, w, s, allow_complex); });
}

Block with_recent(const Block& recent, const Block& solution) {
  const int fresh = std::min(solution.cols(), kShiftColumns);
  return beside(columns(solution, 0, fresh),
                columns(recent, 0, std::min(recent.cols(), kRecentColumns - fresh)));
}

}  // namespace pdre::stepping
