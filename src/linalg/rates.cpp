#include "linalg/rates.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/eigensolver.hpp"

namespace pdre {
namespace {

// Rates this far above the others get no pole of their own, and the basis needs none for them.
constexpr double kGap = 1e3;
// A consistent mass matrix makes modes faster than rows, by 27 for trilinear elements.
constexpr double kAboveRows = 30;

Block random_start(const Operator& pencil) { return signed_random_block(pencil.layout(), 1, 13); }

// What A and E do to random vectors in each row. Four make it unlikely that one of 1e8 rows is off
// by half the gap.
Block row_rates(const Operator& pencil) {
  const Block x = signed_random_block(pencil.layout(), 4, 14);
  const Block above = pencil.apply_at(x), below = pencil.apply_et(x);
  Block rates(x.layout, 1);
  for (int i = 0; i < x.local.rows(); ++i) {
    double slope = 0, mass = 0;
    for (int j = 0; j < x.cols(); ++j) {
      slope += std::abs(above.local(i, j));
      mass += std::abs(below.local(i, j));
    }
    rates.local(i, 0) = mass > 0 ? slope / mass : 0;
  }
  return rates;
}

// E⁻¹ turns it towards the smallest cells of a graded mesh, where the fastest modes are. A load on
// an algebraic variable may have no solution.
Block rough_start(Operator& pencil) {
  const Block start = random_start(pencil);
  const Block differential = entrywise(pencil.apply_et(start), [](double v) { return v != 0; });
  return pencil.solve_et(with_rows_scaled(start, differential, 1));
}

struct FastestMode {
  double rate = 0;
  bool decays = false;  // It neither grows nor oscillates.
};

// Of 𝒜 on the rows of the mask, by the power method. Its growth finds the rate of transport round a
// ring, of which as many steps of Arnoldi's method show a fifth. It is taken over two steps,
// because a second-order system alternates between its positions and velocities.
FastestMode fastest_within(Operator& pencil, const Block& start, const Block& mask) {
  const auto masked = [&](Block x) { return with_rows_scaled(std::move(x), mask, 1); };
  Block x = with_unit_columns(masked(start)), previous;
  double before = 0, last = 0;
  for (int step = 0; step < 4; ++step) {
    previous = std::exchange(x, masked(pencil.solve_et(masked(pencil.apply_at(x)))));
    before = std::exchange(last, agreed(x.comm(), norm(x)));
    if (!(last > 0 && std::isfinite(last))) return {last == 0 ? before : kInfinity};
    scale(x.local, 1 / last);
  }
  return {std::sqrt(before) * std::sqrt(last), agreed(x.comm(), dot(previous, x)(0, 0) < -0.5)};
}

}  // namespace

double rate_below_gap(const Block& rates) {
  constexpr int kLeastExponent = std::numeric_limits<double>::min_exponent - 1;
  constexpr double kSlowShare = 0.05;
  Matrix counts(std::numeric_limits<double>::max_exponent - kLeastExponent, 1);
  for (const double rate : entries_of(rates.local)) {
    if (std::isnormal(rate)) ++counts(std::ilogb(rate) - kLeastExponent, 0);
  }
  sum_over_ranks(rates.comm(), counts);
  double top = 0, below = 0;
  for (int i = 0; i < counts.rows(); ++i) {
    if (counts(i, 0) == 0) continue;
    const double rate = std::ldexp(1.0, i + kLeastExponent);
    if (below >= kSlowShare * norm1(counts) && rate > kGap * top) break;
    top = 2 * rate;
    below += counts(i, 0);
  }
  return top;
}

// The rows of positions and of velocities have a gap too, but the positions alone have no modes.
Rates estimate_rates(Operator& pencil) {
  const Block start = rough_start(pencil);
  const auto [fastest, decays] = fastest_within(pencil, start, {pencil.layout(), 0});
  if (!decays) return {fastest, fastest};
  const Block rates = row_rates(pencil);
  const double top = rate_below_gap(rates);
  if (fastest <= kGap * top / 10) return {fastest, fastest};
  const Block slow = entrywise(rates, [&](double rate) { return rate <= top; });
  // An E that is nearly singular has fast modes that no row shows, as with stray capacitances.
  const double bulk = std::min(fastest_within(pencil, start, slow).rate, kAboveRows * top);
  return {fastest, bulk > 0 && fastest > kGap * bulk ? bulk : fastest};
}

double uniform_quotient(Operator& pencil) {
  const Block x = ones(pencil.layout());
  const Matrix products = dot(pencil.inner_product().weighted(x), beside(pencil.apply(x), x));
  return agreed(x.comm(), products(0, 0) / products(0, 1));
}

double slowest_rate(Operator& pencil) {
  try {
    return 1 / dominant_ritz_value([&](const Block& x) { return pencil.resolvent(0, x); },
                                   random_start(pencil), 3);
  } catch (const SingularShift&) {
    return 0;
  }
}

}  // namespace pdre
