#include "linalg/spectral_bounds.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/sparse.hpp"

namespace pdre {
namespace {

// With this gap the modes of the penalised rows are split off to rounding by some twenty solves.
constexpr double kLeastGap = 1e3;
// The eigenvalues of a mass matrix are at most this multiple of its diagonal: 27/8 for trilinear
// elements.
constexpr double kLargestMass = 4;

constexpr auto kSlopes = NumericalRange::kSlopes;

struct RowSums {
  double diagonal = 0;
  std::array<double, kSlopes.size()> hermitian{};  // Of |h + i·slope·s|, for a = h + s.
  double skew = 0;
};

RowSums sums_of(PetscInt row, const SparseRow& own, const SparseRow& mirrored) {
  RowSums sums;
  for (auto a = own.begin(), b = mirrored.begin(); a != own.end() || b != mirrored.end();) {
    const bool from_a = a != own.end() && (b == mirrored.end() || a->first <= b->first);
    const bool from_b = b != mirrored.end() && (a == own.end() || b->first <= a->first);
    const bool on_diagonal = from_a && a->first == row;
    const double entry = from_a ? a++->second : 0, mirror = from_b ? b++->second : 0;
    if (on_diagonal) {
      sums.diagonal = entry;
      continue;
    }
    const double h = std::abs(entry + mirror) / 2, s = std::abs(entry - mirror) / 2;
    const double unit = std::max(h, s), x = unit > 0 ? h / unit : 0, y = unit > 0 ? s / unit : 0;
    for (std::size_t j = 0; j < kSlopes.size(); ++j) {
      sums.hermitian[j] += unit * std::sqrt(x * x + kSlopes[j] * kSlopes[j] * y * y);
    }
    sums.skew += s;
  }
  return sums;
}

// The rows above each gap in the damping that no coupling bridges.
std::vector<PenalisedRows> above_gaps(const Block& damping, double others) {
  const MPI_Comm comm = damping.comm();
  const auto extreme_of = [&](double sign, const auto& counts) {
    double most = -kInfinity;
    for (int i = 0; i < damping.local.rows(); ++i) {
      if (counts(damping.local(i, 0))) most = std::max(most, sign * damping.local(i, 0));
    }
    return sign * max_over_ranks(comm, most);
  };
  for (std::vector<PenalisedRows> gaps;;) {
    const double slowest = extreme_of(-1, [&](double rate) { return rate > others; });
    if (slowest == kInfinity) return gaps;
    if (slowest >= kLeastGap * others && others > 0) {
      Block mask = damping;
      for (int i = 0; i < mask.local.rows(); ++i) mask.local(i, 0) = damping.local(i, 0) > others;
      gaps.push_back({std::move(mask), slowest, others});
    }
    others = extreme_of(1, [&](double rate) { return rate <= 10 * slowest; });
  }
}

}  // namespace

double NumericalRange::abscissa(double frequency) const {
  double least = kInfinity;
  for (std::size_t j = 0; j < kSlopes.size(); ++j) {
    least = std::min(least, support[j] - kSlopes[j] * frequency);
  }
  return least;
}

double NumericalRange::highest_frequency(double real_part) const {
  double least = height;
  for (std::size_t j = 1; j < kSlopes.size(); ++j) {
    least = std::min(least, (support[j] - real_part) / kSlopes[j]);
  }
  return std::max(least, 0.0);
}

// Re z + slope·Im z is a Rayleigh quotient of the Hermitian matrix h − i·slope·s.
SpectralBounds gershgorin_bounds(Mat a, Mat a_transposed, const Block& mass) {
  NumericalRange range{.height = 0};
  range.support.fill(-kInfinity);
  Block damping(mass.layout, 1);
  double others = 0;
  for (int i = 0; i < mass.local.rows(); ++i) {
    const PetscInt row = mass.layout.first_row() + i;
    const RowSums sums = sums_of(row, row_of(a, row), row_of(a_transposed, row));
    const double m = mass.local(i, 0), coupling = (sums.hermitian[0] + sums.skew) / std::abs(m);
    for (std::size_t j = 0; j < kSlopes.size(); ++j) {
      range.support[j] = std::max(range.support[j], (sums.diagonal + sums.hermitian[j]) / m);
    }
    range.height = std::max(range.height, sums.skew / m);
    const double rate = damping.local(i, 0) = -sums.diagonal / m;
    others = std::max(
        others, m == 0 ? kInfinity : coupling + (rate > kLeastGap * coupling ? 0 : std::abs(rate)));
  }
  for (double& bound : range.support) bound = max_over_ranks(mass.comm(), bound);
  range.height = max_over_ranks(mass.comm(), range.height);
  return {range, above_gaps(damping, max_over_ranks(mass.comm(), others))};
}

SpectralBounds with_mass_matrix(SpectralBounds bounds, double least) {
  // A negative bound would shrink by a factor that is not known.
  for (double& bound : bounds.range.support) bound = std::max(bound, 0.0) / least;
  bounds.range.height /= least;
  for (PenalisedRows& rows : bounds.penalised) {
    rows.rate /= kLargestMass;
    rows.other_rates /= least;
  }
  std::erase_if(bounds.penalised, [](const PenalisedRows& rows) {
    return !(rows.rate >= 0.1 * kLeastGap * rows.other_rates);
  });
  return bounds;
}

}  // namespace pdre
