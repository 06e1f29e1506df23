#include "linalg/numerical_range.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/sparse.hpp"

namespace pdre {
namespace {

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

}  // namespace

double NumericalRange::abscissa(double frequency) const {
  double least = curvature > 0 && frequency > 0 ? -curvature * frequency * frequency : kInfinity;
  for (std::size_t j = 0; j < kSlopes.size(); ++j) {
    least = std::min(least, support[j] - kSlopes[j] * frequency);
  }
  return least;
}

double NumericalRange::distance(double frequency) const {
  double least = std::max(frequency - height, std::min(curvature * frequency, 0.5) * frequency / 2);
  for (std::size_t j = 0; j < support.size(); ++j)
    least = std::max(least, (kSlopes[j] * frequency - support[j]) / std::hypot(1, kSlopes[j]));
  return least;
}

double NumericalRange::highest_frequency(double real_part) const {
  double least = height;
  if (curvature > 0) least = std::min(least, std::sqrt(std::max(-real_part, 0.0) / curvature));
  for (std::size_t j = 1; j < kSlopes.size(); ++j) {
    least = std::min(least, (support[j] - real_part) / kSlopes[j]);
  }
  return std::max(least, 0.0);
}

// Re z + slope·Im z is a Rayleigh quotient of the Hermitian matrix h − i·slope·s.
NumericalRange gershgorin_range(Mat a, Mat a_transposed, const Block& mass) {
  NumericalRange range{.height = 0};
  range.support.fill(-kInfinity);
  for (int i = 0; i < mass.local.rows(); ++i) {
    const PetscInt row = mass.layout.first_row() + i;
    const RowSums sums = sums_of(row, row_of(a, row), row_of(a_transposed, row));
    const double m = mass.local(i, 0);
    for (std::size_t j = 0; j < kSlopes.size(); ++j) {
      range.support[j] = std::max(range.support[j], (sums.diagonal + sums.hermitian[j]) / m);
    }
    range.height = std::max(range.height, sums.skew / m);
  }
  for (double& bound : range.support) bound = max_over_ranks(mass.comm(), bound);
  range.height = max_over_ranks(mass.comm(), range.height);
  return range;
}

NumericalRange with_mass_matrix(NumericalRange range, double least) {
  // A negative bound would shrink by a factor that is not known.
  for (double& bound : range.support) bound = std::max(bound, 0.0) / least;
  range.height /= least;
  return range;
}

}  // namespace pdre
