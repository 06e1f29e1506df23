#include "solvers/stepping/adi.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "solvers/stepping/adi_shifts.hpp"
#include "solvers/stepping/standard_form.hpp"

namespace pdre::stepping {
namespace {

// Beyond this growth of the residual its updates would have lost most of their digits.
constexpr double kDivergence = 1e10;

// A step adds weight·Z D Zᵀ to the solution for each of its blocks Z, and weight times the first to
// the factor of the residual.
struct AdiStep {
  double weight = 0;
  std::vector<Block> blocks;
};

// The two steps for a conjugate pair, from one solve (Benner, Kürschner and Saak).
AdiStep double_step(ComplexBlock V, std::complex<double> p) {
  const double delta = p.real() / p.imag();
  add_scaled(V.real.local, delta, V.imaginary.local);
  scale(V.imaginary.local, std::hypot(delta, 1.0));
  return {4 * p.real(), {std::move(V.real), std::move(V.imaginary)}};
}

AdiStep adi_step(ClosedLoop& loop, bool& complex_shifts, double s, const Ldlt& R,
                 const Block& recent) {
  const std::complex<double> sigma = next_adi_shift(loop, s, R, recent, complex_shifts);
  if (sigma.imag() == 0) return {2 * (sigma.real() - s), {loop.resolvent(sigma.real(), R.L)}};
  try {
    return double_step(loop.solve_complex(sigma, loop.apply_et(R.L)), sigma - s);
  } catch (const Error&) {
    // The operator has no entries, or its preconditioner does not suit the doubled system. Real
    // shifts do as well, in more steps.
    complex_shifts = false;
    return adi_step(loop, complex_shifts, s, R, recent);
  }
}

}  // namespace

Inexact solve_lyapunov_by_adi(ClosedLoop& loop, bool& complex_shifts, double s, Ldlt R,
                              double tolerance, int max_it, Observer& observer) {
  LdltSum solution(R.L.layout);
  Block recent(R.L.layout, 0);
  const auto error_of_residual = [&] { return agreed(R.comm(), norm(R.D) / (2 * s)); };
  const double initial = error_of_residual();
  double left = initial, dropped = 0;
  for (int it = 0; it < max_it && left > 0.4 * tolerance; ++it) {
    observer.working(formatted("ADI step %d on %d columns, error %.1e for a goal of %.1e", it + 1,
                               R.rank(), left, tolerance));
    const AdiStep step = adi_step(loop, complex_shifts, s, R, recent);
    const double share = tolerance * 8 / ((it + 8.0) * (it + 9.0));  // These add up to 1.
    for (const Block& Z : step.blocks) {
      solution.add({Z, step.weight * R.D}, 0.1 * share);
      recent = with_recent(recent, Z);
    }
    add_scaled(R.L.local, step.weight, step.blocks.front().local);
    R = compress_quickly(R, 0.3 * share * 2 * s, dropped);
    left = error_of_residual();
    if (!(left <= kDivergence * initial)) return {{}, {kInfinity, false}};
  }
  Ldlt value = solution.compressed(0.1 * tolerance);
  return {std::move(value), {left + dropped / (2 * s) + solution.lost, left <= 0.4 * tolerance}};
}

}  // namespace pdre::stepping
