#include "krylov/spectrum.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"

namespace pdre {
namespace {

Block random_start(const Operator& pencil) { return signed_random_block(pencil.layout(), 1, 13); }

// The growth per step over the last two of `steps`. Two, because a second-order system alternates
// between its positions and velocities.
double growth(Block x, int steps, const std::function<Block(const Block&)>& map) {
  x = with_unit_columns(std::move(x));
  double before = 0, last = 0;
  for (int step = 0; step < steps; ++step) {
    x = map(x);
    before = std::exchange(last, column_norms(x)[0]);
    broadcast(x.comm(), last);
    if (!(last > 0 && std::isfinite(last))) return last == 0 ? before : kInfinity;
    scale(x.local, 1 / last);
  }
  return std::sqrt(before) * std::sqrt(last);
}

}  // namespace

double estimate_fastest_rate(const Arnoldi& arnoldi) {
  Operator& pencil = arnoldi.pencil();
  // E⁻¹ turns the start towards the smallest cells of a graded mesh, where the fastest modes are.
  return growth(pencil.solve_et(random_start(pencil)), 4,
                [&](const Block& x) { return pencil.solve_et(pencil.apply_at(x)); });
}

double ritz_rate(const Arnoldi& arnoldi, int slower) {
  return from_root(arnoldi.pencil().layout().comm(), [&] {
    std::vector<double> rates;
    for (const auto value : eigenvalues(arnoldi.projected())) rates.push_back(std::abs(value));
    std::sort(rates.begin(), rates.end());
    return rates.at(std::min<std::size_t>(slower, rates.size() - 1));
  });
}

double distance_to_spectrum(const Arnoldi& arnoldi, double shift) {
  Operator& pencil = arnoldi.pencil();
  try {
    return 1 / growth(random_start(pencil), 3, [&](const Block& x) {
             return pencil.solve_shifted(shift, pencil.apply_et(x));
           });
  } catch (const SingularShift&) {
    return 0;
  }
}

}  // namespace pdre
