#include "linalg/refinement.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"

namespace pdre {
namespace {

constexpr int kMostRefinements = 12;
// A backward error of this size is what a stable method leaves, and refinement cannot lower it.
constexpr double kRoundingError = 200 * kEpsilon;

double largest_ratio(const std::vector<double>& above, const std::vector<double>& below) {
  double largest = 0;
  for (std::size_t j = 0; j < above.size(); ++j) {
    if (!std::isfinite(above[j])) return kInfinity;
    if (above[j] > 0) largest = std::max(largest, above[j] / below[j]);
  }
  return largest;
}

}  // namespace

double typical_norm(const BlockMap& multiply, const Layout& layout) {
  const Block probe = signed_random_block(layout, 1, 3);
  return norm(multiply(probe)) / norm(probe);
}

Block solve_refined(const LinearSystem& system, const Block& b, double rtol) {
  if (b.cols() == 0) return b;
  const std::vector<double> b_norms = column_norms(b);
  Block x = system.solve(b);
  double previous_excess = kInfinity;
  for (int round = 0;; ++round) {
    Block residual = system.multiply(x);
    add_scaled(residual.local, -1, b.local);
    const std::vector<double> x_norms = column_norms(x), residual_norms = column_norms(residual);
    const auto excess_over = [&](double of_b, double of_x) {
      std::vector<double> allowed(b.cols());
      for (int j = 0; j < b.cols(); ++j) {
        allowed[j] = of_b * b_norms[j] + of_x * system.norm * x_norms[j];
      }
      return largest_ratio(residual_norms, allowed);
    };
    const double excess = excess_over(3 * rtol, kRoundingError), relative = excess_over(1, 0);
    if (excess <= 1 && relative <= 1e-6) return x;
    if (!std::isfinite(relative)) throw SingularShift(text(system.name, " is singular"));
    if (excess > 1 && (round == kMostRefinements || excess > 0.3 * previous_excess)) {
      if (relative <= 1e-4 && excess_over(system.product_error, system.product_error) <= 1)
        return x;
      throw InaccurateSolve(formatted("its relative residual stays at %.1e", relative));
    }
    previous_excess = excess;
    const Block correction = system.solve(residual);
    add_scaled(x.local, -1, correction.local);
    if (excess > 1) continue;
    // A large residual at rounding level means bad scaling, which is harmless, or singularity. The
    // correction tells them apart.
    if (largest_ratio(column_norms(correction), x_norms) <= 1e-3) return x;
    throw SingularShift(text(system.name, " is singular to working precision"));
  }
}

}  // namespace pdre
