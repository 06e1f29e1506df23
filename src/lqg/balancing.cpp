#include "lqg/balancing.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "pdre/lqr.hpp"
#include "problem/solution_data.hpp"

namespace pdre {
namespace {

// Below this share of the largest, a singular value is rounding noise.
constexpr double kNoise = 100 * kEpsilon;

// X = V root rootᵀVᵀ.
struct Factored {
  explicit Factored(const SolutionData& solution)
      : basis(solution.V),
        mass_basis(solution.EtV ? *solution.EtV : solution.V),
        root(from_root(basis.comm(), [&] { return graded_factor(solution.Y[0], 16 * kEpsilon); })),
        error(std::max(solution.error_estimate, kEpsilon) *
              norm(tr(root) * dot(basis, basis) * root)) {}

  const Block& basis;
  const Block& mass_basis;  // EᵀV, or E V for the filter.
  Matrix root;
  double error;  // Of X, and absolute.
};

// A would amplify what rounding and the tolerance leave of them. With d = σ(σ − 𝒜)⁻¹ for a pole in
// the gap, 2d − d² changes a slow mode by (λ/σ)².
Block without_fast_modes(Operator& pencil, Block x) {
  constexpr double kAboveBulk = 1e4;
  const Rates rates = pencil.rates();
  const double pole = kAboveBulk * rates.bulk;
  if (rates.fastest <= pole) return x;
  Block once = pencil.resolvent(pole, x);
  scale(once.local, -pole);
  return {x.layout, 2 * View(once.local) + pole * View(pencil.resolvent(pole, once).local)};
}

}  // namespace

Balancing::Balancing(const Plant& plant, const Solution& regulator, const Solution& filter)
    : error_estimate_(std::max(regulator.error_estimate(), filter.error_estimate())) {
  const Layout& layout = plant.B.layout;
  const MPI_Comm comm = layout.comm();
  const Factored x(regulator.data()), p(filter.data());
  const Matrix cross = tr(x.root) * dot(x.mass_basis, p.basis) * p.root;
  Matrix left(x.basis.cols(), 0), right(p.basis.cols(), 0);
  on_root(comm, [&] {
    if (cross.empty()) return;
    const Svd parts = svd(cross);
    std::vector<double> scales;
    for (const double value : parts.values) {
      if (!(value > kNoise * parts.values.front())) break;
      values_.push_back(value);
      scales.push_back(1 / std::sqrt(value));
    }
    left = x.root * columns(parts.u, 0, size()) * diagonal(scales);
    right = p.root * columns(parts.v, 0, size()) * diagonal(scales);
  });
  broadcast(comm, values_);
  broadcast(comm, left);
  broadcast(comm, right);

  const Block states = p.basis * right, mass_tests = x.mass_basis * left;
  const std::vector<double> state_norms = column_norms(p.mass_basis * right),
                            test_norms = column_norms(mass_tests);
  for (int i = 0; i < size(); ++i) {
    uncertainties_.push_back(
        (x.error * std::pow(state_norms[i], 2) + p.error * std::pow(test_norms[i], 2)) /
        (2 * values_[i]));
  }
  if (size() == 0) {
    b_ = Matrix(0, plant.Ct.cols());
    c_ = Matrix(plant.B.cols(), 0);
    return;
  }

  const Block tests = x.basis * left;
  const Block kalman = to_block(kalman_gain(filter, 0), layout);
  b_ = tr(left) * dot(x.basis, kalman);
  c_ = -1.0 * dot(to_block(gain_transposed(regulator, 0), layout), states);
  a_ = dot(plant.pencil->apply_at(without_fast_modes(*plant.pencil, tests)), states) +
       dot(tests, plant.B) * c_ - b_ * (dot(plant.Ct, states) + plant.D * c_);
  for (Matrix* part : {&a_, &b_, &c_}) broadcast(comm, *part);
  broadcast(comm, uncertainties_);
}

double Balancing::truncation_error(int order) const {
  double sum = 0;
  for (int i = size() - 1; i >= order; --i) sum += 2 * values_[i] / std::hypot(1, values_[i]);
  return sum;
}

int Balancing::order_for(double tolerance) const {
  int order = 1;
  while (truncation_error(order) > tolerance) ++order;
  return order;
}

double Balancing::uncertainty(int order) const {
  double largest = 0;
  for (int i = 0; i < std::min(order, size()); ++i) largest = std::max(largest, uncertainties_[i]);
  return largest;
}

Controller Balancing::truncated(int order) const {
  return {.a = resized(a_, order, order),
          .b = resized(b_, order, b_.cols()),
          .c = resized(c_, c_.rows(), order),
          .d = Matrix(c_.rows(), b_.cols()),
          .characteristic_values = values_,
          .truncation_error = truncation_error(order),
          .error_estimate = error_estimate_};
}

}  // namespace pdre
