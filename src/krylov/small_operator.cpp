// Shift-and-invert projection (van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27, 2006),
// inverted in Schur coordinates. docs/method.md derives it.

#include "krylov/small_operator.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/graded_schur.hpp"

namespace pdre {
namespace {

// All relative to ‖s‖. Rounding leaves an eigenvalue some tens of ε, and one at the end of a long
// recurrence a hundred times as much.
constexpr double kResolved = 1e-14, kUncertain = 1e-12;
// Modes this far apart are put in order.
constexpr double kSorted = 100;
// A mode that is less than a thousand times faster than the pole has ten digits, and stays as it
// is.
constexpr double kFast = 1e-3;

// The eigenvalue w of s is the mode σ + 1/w. Where rounding would decide whether that decays, or it
// grows faster than the model can, it is made to decay. Returns the new real part of w.
double decaying(std::complex<double> w, double pole, double size, const Resolution& resolution) {
  const double spread = 1 + resolution.variant, resolved = spread * kResolved * size;
  const double least = std::max(resolved, spread / resolution.fastest_rate);
  if (std::abs(w) < least) return -least;
  const double margin = -w.real() - pole * std::norm(w);  // Its decay rate, times |w|².
  const bool impossible = -margin > (std::max(resolution.abscissa, 0.0) + pole) * std::norm(w);
  const bool uncertain = margin < resolved && (margin > -kUncertain * size ||
                                               -margin > resolution.abscissa * std::norm(w));
  if (!impossible && !(uncertain && std::abs(w) < kFast * size)) return w.real();
  // A real mode may lie anywhere on the positive axis, and is mirrored.
  if (w.imag() == 0 && impossible) return -1 / (2 * pole + 1 / w.real());
  return w.real() + margin - std::max(resolved, -margin);
}

// `slowing` gets what the limit on the rates has added to the diagonal of s.
Schur graded_inverse(const Matrix& s, double pole, const Resolution& resolution,
                     std::vector<double>& slowing) {
  Schur schur = real_schur(s);
  const double size = norm1(schur.t);
  // Slow modes come first. Two on either side of a fast one would be coupled by a difference of its
  // large entries. The growth rate of a discrete mode is the logarithm of its magnitude.
  for (double least = kResolved * size; least < size; least *= kSorted)
    move_to_front(schur, std::log(least), {.discrete = true});
  for (int i = 0; i < s.rows(); ++i) {
    const double before =
        std::exchange(schur.t(i, i), decaying(schur.values[i], pole, size, resolution));
    if (std::abs(schur.values[i]) * resolution.fastest_rate < 1 + resolution.variant) {
      slowing.resize(s.rows());
      slowing[i] = schur.t(i, i) - before;
    }
    schur.values[i].real(schur.t(i, i));
  }
  return from_resolvent(std::move(schur), 0);
}

}  // namespace

SmallOperator invert_resolvent(const Matrix& s, View f, double pole, const Resolution& resolution) {
  const int k = s.rows();
  const double size = norm1(s);
  SmallOperator result{
      unless_it_breaks_down([&] { return solve_linear(s, identity(k)); }).value_or(Matrix())};
  const double rate = norm(result.h) / std::sqrt(k);
  if (result.h.empty() || !(rate * size <= resolution.plain_range) ||
      rate > resolution.fastest_rate) {
    std::vector<double> slowing;
    Schur inverse = graded_inverse(s, pole, resolution, slowing);
    result = {std::move(inverse.t), std::move(inverse.q), {}, std::max(pole, 1 / size)};
    if (!slowing.empty()) result.for_weights = identity(k) - result.h * diagonal(slowing);
  }
  result.defect = {(1 / size) * (result.on_frame(f) * result.h), pole, 1 / size};
  result.slow_scale = std::abs(pole) + 1 / size;
  add_to_diagonal(result.h, pole);
  return result;
}

}  // namespace pdre
