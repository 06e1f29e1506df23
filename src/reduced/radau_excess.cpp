// The difference of two solutions of a Riccati equation obeys Δ' = FᵀΔ + ΔF − Δ B Bᵀ Δ, where F is
// the closed loop of the second. So from Δ = Z Zᵀ on it is U (I + ∫UᵀB BᵀU)⁻¹Uᵀ, with U' = FᵀU and
// U = Z at the start. That equation is linear, and no stiffer for a large Z than for a small one.

#include "reduced/radau_excess.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dense/factor.hpp"
#include "reduced/flow_map.hpp"

namespace pdre {
namespace {

constexpr int kStages = RadauMethod::kStages;

// Gauss's rule on [0, 1], as the eigenvalues and the first entries of the eigenvectors (Golub and
// Welsch, Math. Comp. 23, 1969). It is exact for the square of a stage polynomial times a
// quadratic.
const SymmetricEigen& gauss_rule() {
  static const SymmetricEigen rule = [] {
    Matrix recurrence = 0.5 * View(identity(kStages + 3));
    for (int i = 1; i < recurrence.rows(); ++i)
      recurrence(i, i - 1) = recurrence(i - 1, i) = 0.5 * i / std::sqrt(4.0 * i * i - 1);
    return symmetric_eigen(recurrence);
  }();
  return rule;
}

// With the longest column first, pivoted QR errs in each by its own rounding (Cox and Higham,
// Stability of Householder QR factorization for weighted least squares problems, 1998).
Matrix graded(const Matrix& z) {
  if (!(norm(z) < 1e75)) throw Breakdown("the solution overflows");
  std::vector<int> order(z.cols());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](int j) { return -norm(columns(z, j, 1)); });
  Matrix sorted(z.rows(), z.cols());
  for (int j = 0; j < z.cols(); ++j) assign(sorted, 0, j, columns(z, order[j], 1));
  const Matrix result = compress_factor(sorted, 0);
  return resized(result, z.rows(), std::max(result.cols(), 1));
}

// What the stages add to u, each as one column, for u' = loop(s)·u on [0, 1].
Matrix collocated(const std::function<Matrix(double)>& loop, const Matrix& u) {
  const RadauMethod& method = RadauMethod::get();
  const int k = u.rows(), width = u.cols();
  Matrix system(kStages * k, kStages * k), slopes(kStages * k, width);
  for (int i = 0; i < kStages; ++i) {
    const Matrix a = loop(method.points[i]);
    assign(slopes, i * k, 0, a * u);
    assign(system, i * k, i * k, -1 * a);
    for (int j = 0; j < kStages; ++j) {
      for (int row = 0; row < k; ++row) system(i * k + row, j * k + row) += method.slopes(j, i);
    }
  }
  const Matrix solution = solve_linear(std::move(system), std::move(slopes));
  Matrix stages(k * width, kStages);
  for (int i = 0; i < kStages; ++i) {
    const Matrix stage = copy(rows(solution, i * k, k));
    assign(stages, 0, i, View(stage.data(), k * width, 1, k * width));
  }
  return stages;
}

View shaped_like(const Matrix& column, const Matrix& model) {
  return {column.data(), model.rows(), model.cols(), model.rows()};
}

}  // namespace

RadauExcess::RadauExcess(const ReducedEquation& equation, double time, const Matrix& z)
    : equation_(&equation), time_(time), z_(graded(z)) {}

Matrix RadauExcess::Step::at(double share) const {
  return first + shaped_like(stages * RadauMethod::get().weights(share), first);
}

Matrix RadauExcess::inputs_at(const Step& step, double share) const {
  return equation_->ports_at(step.start + share * step.length, step.start + step.length / 2).B;
}

// A factor K of the integral KᵀK of uᵀB Bᵀu, up to this share of the step.
Matrix RadauExcess::outputs(const Step& step, double share,
                            const std::function<Matrix(double)>& u) const {
  const SymmetricEigen& rule = gauss_rule();
  Matrix result(0, step.first.cols());
  for (int i = 0; i < rule.vectors.cols(); ++i) {
    const double point = share * rule.values[i];
    const double weight = std::sqrt(share * step.length) * rule.vectors(0, i);
    result = above(result, weight * View(tr(inputs_at(step, point)) * u(point)));
  }
  return result;
}

double RadauExcess::try_step(const RadauStepper& base, const RadauStepper::Tolerance& tolerance) {
  const RadauMethod& method = RadauMethod::get();
  const double length = base.time() - time_;
  const auto loop = [&](double share) {
    const double t = time_ + share * length;
    const ReducedEquation frozen = equation_->at(t, time_ + length / 2);
    return length * View(tr(frozen.A) - base.y(t) * frozen.B * tr(frozen.B));
  };
  const Step step{time_, length, z_, collocated(loop, z_)};
  const auto solution = [&](double share) { return step.at(share); };

  Matrix filter = -1 * loop(RadauMethod::kTestPoint);
  Matrix defect = filter * step.at(RadauMethod::kTestPoint);
  add_scaled(defect, 1, shaped_like(step.stages * method.test_slope, z_));
  add_to_diagonal(filter, 1 / RadauMethod::kTestPoint);
  const Matrix miss = solve_linear(std::move(filter), std::move(defect));
  const auto error = [&](double share) { return method.error_shape(share) * View(miss); };

  // Each direction is cut at its own time, so the step is looked at on all scales on which one is.
  double worst = 0;
  for (double share = RadauMethod::kTestPoint; share * length > kEpsilon * time_; share /= 4) {
    const Matrix seen = outputs(step, share, solution), root = root_of_identity_plus(seen);
    const Matrix z = divide_triangular(step.at(share), root),
                 wrong = divide_triangular(error(share), root), inputs = inputs_at(step, share);
    worst = std::max(worst, norm(divide_triangular(outputs(step, share, error), root)));
    for (int j = 0; j < z.cols(); ++j) {
      worst = std::max(worst, norm(columns(wrong, j, 1)) /
                                  std::max(norm(columns(z, j, 1)), std::sqrt(tolerance.least_y)));
    }
    const double least_gain =
        norm(inputs) * std::max(tolerance.least_y, tolerance.noise() * std::pow(norm(z), 2));
    if (least_gain > 0) {
      worst = std::max(
          worst, norm(z * (tr(wrong) * inputs)) / std::max(norm(z * (tr(z) * inputs)), least_gain));
    }
    if (!(norm(seen) > 1 && worst <= tolerance.rtol)) break;
  }
  // Z Zᵀ errs twice as much as Z.
  const double ratio = all_finite(miss) ? 2 * worst / tolerance.rtol : kInfinity;
  if (!(ratio <= 1)) return ratio;
  z_ = graded(divide_triangular(step.at(1), root_of_identity_plus(outputs(step, 1, solution))));
  time_ = base.time();
  last_ = step;
  return ratio;
}

Matrix RadauExcess::factor(double t) const {
  if (t >= time_) return z_;
  const double share = std::max(t - last_.start, 0.0) / last_.length;
  const Matrix seen = outputs(last_, share, [&](double point) { return last_.at(point); });
  return divide_triangular(last_.at(share), root_of_identity_plus(seen));
}

}  // namespace pdre
