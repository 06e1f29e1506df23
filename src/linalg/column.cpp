#include "linalg/column.hpp"

#include <cmath>

#include "core/mpi.hpp"

namespace pdre {

Block ones(const Layout& layout) { return complement(Block(layout, 1)); }

Block where_positive(Block x) {
  return entrywise(std::move(x), [](double value) { return value > 0; });
}

Block complement(Block mask) {
  return entrywise(std::move(mask), [](double value) { return 1 - value; });
}

double count_of(const Block& mask) { return dot(mask, mask)(0, 0); }

double typical_entry(const Block& x) {
  constexpr double kFarAbove = 1e4;
  double mean = kInfinity;
  for (int pass = 0; pass < 2; ++pass) {
    Matrix sums(2, 1);
    for (const double value : entries_of(x.local)) {
      if (!(value > 0 && value <= kFarAbove * mean)) continue;
      sums(0, 0) += std::log(value);
      sums(1, 0) += 1;
    }
    sum_over_ranks(x.comm(), sums);
    mean = agreed(x.comm(), sums(1, 0) > 0 ? std::exp(sums(0, 0) / sums(1, 0)) : 0);
  }
  return mean;
}

}  // namespace pdre
