#include "krylov/spectrum.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"

namespace pdre {
namespace {

// The growth per step over the last two of `steps`. Two, because a second-order system alternates
// between its positions and velocities.
double growth(const Layout& layout, int steps, const std::function<Block(const Block&)>& map) {
  Block x = with_unit_columns(signed_random_block(layout, 1, 13));
  double before = 0, last = 0;
  for (int step = 0; step < steps; ++step) {
    x = map(x);
    before = std::exchange(last, column_norms(x)[0]);
    broadcast(layout.comm(), last);
    if (!(last > 0 && std::isfinite(last))) return last == 0 ? before : kInfinity;
    scale(x.local, 1 / last);
  }
  return std::sqrt(before) * std::sqrt(last);
}

}  // namespace

double estimate_fastest_rate(const Arnoldi& arnoldi) {
  Operator& pencil = arnoldi.pencil();
  return growth(pencil.layout(), 4,
                [&](const Block& x) { return pencil.solve_et(pencil.apply_at(x)); });
}

double slowest_ritz_rate(const Arnoldi& arnoldi) {
  return from_root(arnoldi.pencil().layout().comm(), [&] {
    double slowest = kInfinity;
    for (const auto value : eigenvalues(arnoldi.projected())) {
      slowest = std::min(slowest, std::abs(value));
    }
    return slowest;
  });
}

double distance_to_spectrum(const Arnoldi& arnoldi, double shift) {
  Operator& pencil = arnoldi.pencil();
  try {
    return 1 / growth(pencil.layout(), 3, [&](const Block& x) {
             return pencil.solve_shifted(shift, pencil.apply_et(x));
           });
  } catch (const SingularShift&) {
    return 0;
  }
}

}  // namespace pdre
