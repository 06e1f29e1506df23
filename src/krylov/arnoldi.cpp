// Block rational Arnoldi (Ruhe, Linear Algebra Appl. 58, 1984). All poles of a round start from the
// open block. If each continued from its own last block, the recurrence would lose eleven digits.

#include "krylov/arnoldi.hpp"

#include <algorithm>
#include <cmath>
#include <span>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

// What the recurrence knows of a new direction errs by the error of its solve over its share of the
// column. Only the last pole's directions are needed however small they are.
double least_share(double solve_error) { return std::max(std::sqrt(kEpsilon), 3 * solve_error); }

// A pole far below the rates in a block gives what the lowest does, and would leave that one only
// its rounding errors. The lengths of their columns then differ by the ratio of pole and rate.
bool acts_like(std::span<const double> lengths, std::span<const double> of_lowest) {
  constexpr double kLeastRatio = 1e-2;
  return std::ranges::equal(lengths, of_lowest,
                            [](double a, double b) { return std::abs(a - b) <= kLeastRatio * b; });
}

// The lowest pole comes last, since the small operator is accurate near that one. A product does if
// there is one, which makes it the Galerkin projection.
void put_in_order(std::vector<double>& poles) {
  std::ranges::sort(poles, {}, [](double pole) { return pole == kInfinity ? pole : -pole; });
}

// Orthonormal combinations of a block's columns that have lost nothing to deflation, which judged
// them at unit norm. Its new directions are the `count` last rows of its coordinates.
Matrix undeflated(const Matrix& coordinates, int count) {
  const int width = coordinates.cols();
  if (count == width) return identity(count);
  const std::vector<double> scales = reciprocals(column_norms(coordinates));
  const Matrix fresh = rows(coordinates, coordinates.rows() - count, count) * diagonal(scales);
  const Matrix kept = diagonal(scales) * orthonormal_range(copy(tr(fresh)), 0);
  return resized(orthonormal_range(kept, 0), width, count);
}

}  // namespace

Arnoldi::Arnoldi(Operator& pencil, const Block& start)
    : Arnoldi(pencil, Panels(pencil.layout()), Steps()) {
  append(start);
}

Arnoldi::Arnoldi(Operator& pencil, Panels columns, Steps steps)
    : pencil_(&pencil),
      basis_(std::move(columns), pencil.inner_product().metric, pencil.inner_product().restriction),
      steps_(std::move(steps)),
      oscillates_(pencil.oscillation_band().first > 0) {}

// Each entry is rounded by itself, so a column that the earlier ones do not overlap is spared.
int Arnoldi::append(Block x) {
  const int known = basis_.size();
  const Block fresh = basis_.extend(with_unit_columns(std::move(x)));
  if (size() == 0 || fresh.cols() == 0) return fresh.cols();
  const auto magnitudes = [](Block y) {
    for (double& entry : std::span(y.local.data(), y.local.size())) entry = std::abs(entry);
    return y;
  };
  const Matrix overlaps = dot(magnitudes(pencil_->inner_product().weighted(fresh)),
                              magnitudes(basis_.columns() * pseudo_random(known, 1, 9)));
  std::vector<double>& rounding_shares = steps_.recurrence.rounding_shares;
  rounding_shares.resize(known, 1);
  for (const double overlap : entries_of(overlaps))
    rounding_shares.push_back(std::min(overlap, 1.0));
  return fresh.cols();
}

Block Arnoldi::next_blocks(const std::vector<double>& poles, double rtol) const {
  const auto open = [&] { return basis_.columns().block(size(), width()); };
  std::vector<ShiftedSystem> systems;
  for (const double pole : poles) {
    if (pole == kInfinity) continue;
    systems.push_back({pole, systems.empty() ? pencil_->apply_et(open()) : systems[0].b, rtol});
  }
  std::vector<Block> blocks = pencil_->solve_each(std::exchange(systems, {}));
  if (poles.back() == kInfinity) blocks.push_back(pencil_->apply(open()));
  return beside(pencil_->layout(), std::move(blocks));
}

// If 𝒜 is self-adjoint, a round overlaps only the last few blocks, as in Lanczos's method. So the
// next is expected to reach back as far as the last did.
int Arnoldi::distant_columns() const {
  constexpr double kNegligible = 1e-6;
  const std::size_t rounds = steps_.sizes.size();
  if (rounds < 2) return 0;
  const Matrix& results = steps_.recurrence.results;
  const int known = static_cast<int>(steps_.columns[rounds - 2]);
  int distant = known;
  for (int j = static_cast<int>(steps_.sizes[rounds - 2]); j < results.cols(); ++j) {
    const double least = kNegligible * norm(columns(results, j, 1));
    for (int i = 0; i < distant; ++i) {
      if (std::abs(results(i, j)) > least) distant = i;
    }
  }
  return distant > 0 ? distant + static_cast<int>(steps_.columns.back()) - known : 0;
}

// Poles that start from one block come to find the same lightly damped modes, and the recurrence
// then loses a digit in each round.
std::vector<int> Arnoldi::expand(std::vector<double> poles, double rtol,
                                 const std::function<double(double)>& most_amplification) {
  put_in_order(poles);
  if (!oscillates_ || poles.back() == kInfinity)
    return expand_together(std::move(poles), rtol, most_amplification);
  std::vector<int> sizes;
  sizes.reserve(poles.size());
  for (const double pole : poles)
    sizes.push_back(expand_together({pole}, rtol, most_amplification).back());
  return sizes;
}

std::vector<int> Arnoldi::expand_together(std::vector<double> poles, double rtol,
                                          const std::function<double(double)>& most_amplification) {
  const int first = size(), open = width(), known = basis_.size();
  const auto asked = std::ssize(poles);
  if (open == 0) return std::vector(asked, known);
  if (const double rate = pencil_->driven_rate(); rate > poles.front() && poles.back() < kInfinity)
    poles.insert(poles.begin(), rate);
  std::vector<int> sizes(poles.size(), known);
  if (known == pencil_->layout().size()) poles = {poles.back()};
  Block x = next_blocks(poles, rtol);

  const auto error_of = [&](double pole) {
    return pole == kInfinity ? 0 : pencil_->solve_error(pole);
  };
  std::vector<double> tolerances(poles.size(), OrthonormalBasis::kRoundingLevel);
  for (std::size_t i = 0; i + 1 < poles.size(); ++i)
    tolerances[i] = least_share(error_of(poles[i]));
  const std::vector<double> lengths = agreed(x.comm(), column_norms(x));
  for (std::size_t i = 0; i + 1 < poles.size() && poles.back() < kInfinity; ++i) {
    if (acts_like(std::span(lengths).subspan(i * open, open), std::span(lengths).last(open)))
      tolerances[i] = 2;
  }
  scale_columns(x.local, reciprocals(lengths));
  auto [fresh, widths, coordinates] = basis_.extend_blocks(
      std::move(x), std::vector(poles.size(), open), tolerances, distant_columns(),
      [&](const std::vector<double>& norms) {
        for (std::size_t j = 0; j < norms.size() && most_amplification; ++j) {
          const double pole = poles[j / open];
          if (pole == kInfinity || norms[j] * lengths[j] <= most_amplification(pole)) continue;
          throw SingularPole(SingularShift(text("A - ", pole, " E is nearly singular")), pole);
        }
      });
  // Every rank keeps the recurrence, so that any can solve the small equation.
  broadcast(fresh.comm(), coordinates);
  scale_columns(coordinates, lengths);

  int rows = known;
  for (int i = 0; i < std::ssize(poles); ++i) {
    std::fill(sizes.begin() + i, sizes.end(), rows);
    rows += widths[i];
    steps_.largest_error = std::max(steps_.largest_error, error_of(poles[i]));
    const bool last = i + 1 == std::ssize(poles);
    const Matrix own = copy(part(coordinates, 0, i * open, rows, open));
    const Matrix kept = undeflated(own, last ? open : widths[i]);
    // What deflation has dropped of the last block is an error too.
    const double dropped = last && widths[i] < open ? OrthonormalBasis::kRoundingLevel : 0;
    steps_.recurrence.add(own * kept, above(Matrix(first, kept.cols()), kept), poles[i],
                          std::max(error_of(poles[i]), dropped));
  }
  steps_.sizes.push_back(sizes.back());
  steps_.columns.push_back(rows);
  return {sizes.end() - asked, sizes.end()};
}

SmallOperator Arnoldi::projected(int columns, const Resolution& resolution) const {
  if (columns == 0) return {};
  const auto round = std::ranges::lower_bound(steps_.sizes, columns) - steps_.sizes.begin();
  return steps_.recurrence.projected(columns, static_cast<int>(steps_.sizes.at(round)),
                                     static_cast<int>(steps_.columns[round]), resolution,
                                     pencil_->driven_rate());
}

Block Arnoldi::defect_forces(int columns, const Defect& defect) const {
  Block u = basis_.columns().block(columns, defect.rows.rows());
  if (u.cols() == 0) return u;
  Block forces = pencil_->apply_et(u);
  if (defect.pole == kInfinity) return forces;
  scale(forces.local, defect.pole / defect.distance);
  add_scaled(forces.local, -1 / defect.distance, pencil_->apply_at(u).local);
  return forces;
}

}  // namespace pdre
