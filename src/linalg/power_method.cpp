#include "linalg/power_method.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/column.hpp"

namespace pdre {
namespace {

Block random_start(const Operator& pencil) { return signed_random_block(pencil.layout(), 1, 13); }

}  // namespace

// The growth over the last two steps, because a second-order system alternates between its
// positions and velocities.
double power_estimate(const BlockMap& map, Block x, int steps) {
  x = with_unit_columns(std::move(x));
  double before = 0, last = 0;
  for (int step = 0; step < steps; ++step) {
    x = map(x);
    before = std::exchange(last, agreed(x.comm(), norm(x)));
    if (!(last > 0 && std::isfinite(last))) return last == 0 ? before : kInfinity;
    scale(x.local, 1 / last);
  }
  return std::sqrt(before) * std::sqrt(last);
}

// E⁻¹ turns the start towards the smallest cells of a graded mesh, where the fastest modes are. A
// load on an algebraic variable may have no solution.
double fastest_rate(Operator& pencil) {
  const Block start = random_start(pencil);
  const Block differential = entrywise(pencil.apply_et(start), [](double v) { return v != 0; });
  return power_estimate([&](const Block& x) { return pencil.apply(x); },
                        pencil.solve_et(with_rows_scaled(start, differential, 1)), 4);
}

double uniform_quotient(Operator& pencil, const InnerProduct& product) {
  const Block x = ones(pencil.layout());
  const Matrix products = dot(product.weighted(x), beside(pencil.apply(x), x));
  return agreed(x.comm(), products(0, 0) / products(0, 1));
}

double slowest_rate(Operator& pencil) {
  try {
    return 1 / power_estimate([&](const Block& x) { return pencil.resolvent(0, x); },
                              random_start(pencil), 3);
  } catch (const SingularShift&) {
    return 0;
  }
}

}  // namespace pdre
