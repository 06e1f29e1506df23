#include "linalg/refinement.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/sparse_product.hpp"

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

// A residual above this part of the right-hand side, though at rounding level, may mean a singular
// matrix.
double unsuspicious(double rtol) { return std::max(1e-6, 3 * rtol); }

// The squared norms of b, x and a x − b for some columns, in one pass that stores nothing.
struct Squares {
  double b = 0, x = 0, residual = 0;

  void add(double of_b, double of_x, double of_product) {
    b += of_b * of_b;
    x += of_x * of_x;
    residual += (of_product - of_b) * (of_product - of_b);
  }
};
template <int kColumns>
void add_squares(const AijRows& a, View x, View b, Squares* result) {
  std::array<Squares, kColumns> sums;
  for (int i = 0; i < x.rows; ++i) {
    std::array<double, kColumns> row{};
    for (PetscInt k = a.starts[i]; k < a.starts[i + 1]; ++k) {
      for (int j = 0; j < kColumns; ++j) {
        row[j] += a.values[k] * x.data[std::size_t{1} * j * x.stride + a.columns[k]];
      }
    }
    for (int j = 0; j < kColumns; ++j) sums[j].add(b(i, j), x(i, j), row[j]);
  }
  std::ranges::copy(sums, result);
}

std::vector<Squares> squares_on_one_rank(Mat a, const Block& x, View b) {
  std::vector<Squares> squares(b.cols);
  for_each_aij_part(a, x, [&](const AijRows& part, View entries) {
    constexpr std::array kKernels{add_squares<1>, add_squares<2>, add_squares<3>, add_squares<4>};
    for (int j = 0; j < b.cols; j += 4) {
      const int width = std::min(4, b.cols - j);
      kKernels[width - 1](part, columns(entries, j, width), columns(b, j, width), &squares[j]);
    }
  });
  return squares;
}

// The same with one reduction.
std::vector<Squares> squares_on_all_ranks(Mat a, const Block& x, View b) {
  const Block ax = product(a, x);
  Matrix sums(3, b.cols);
  for (int j = 0; j < b.cols; ++j) {
    Squares own;
    for (int i = 0; i < b.rows; ++i) own.add(b(i, j), x.local(i, j), ax.local(i, j));
    assign(sums, 0, j, Matrix{{own.b}, {own.x}, {own.residual}});
  }
  sum_over_ranks(x.comm(), sums);
  std::vector<Squares> squares(b.cols);
  for (int j = 0; j < b.cols; ++j) squares[j] = {sums(0, j), sums(1, j), sums(2, j)};
  return squares;
}

// The usual outcome, found quickly for an AIJ matrix. False leaves the question open.
bool plainly_accurate(const LinearSystem& system, const Block& x, View b, double rtol) {
  if (system.matrix == nullptr || !has_type(system.matrix, {MATSEQAIJ, MATMPIAIJ})) return false;
  const std::vector<Squares> squares = has_type(system.matrix, {MATSEQAIJ})
                                           ? squares_on_one_rank(system.matrix, x, b)
                                           : squares_on_all_ranks(system.matrix, x, b);
  return std::ranges::all_of(squares, [&](const Squares& s) {
    // Within this range no square that matters has overflowed or underflowed.
    if (!(s.b > 1e-200 && s.b < 1e200 && s.x < 1e200)) return false;
    const double rounding = kRoundingError * system.norm * std::sqrt(s.x), size = std::sqrt(s.b);
    return std::sqrt(s.residual) <= std::min(3 * rtol * size + rounding, unsuspicious(rtol) * size);
  });
}

}  // namespace

double typical_norm(const BlockMap& multiply, const Layout& layout) {
  const Block probe = signed_random_block(layout, 1, 3);
  return norm(multiply(probe)) / norm(probe);
}

Block solve_refined(const LinearSystem& system, const Block& b, double rtol) {
  if (b.cols() == 0) return b;
  Block x = system.solve(b);
  if (plainly_accurate(system, x, b.local, rtol)) return x;
  const std::vector<double> b_norms = column_norms(b);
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
    if (excess <= 1 && relative <= unsuspicious(rtol)) return x;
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
