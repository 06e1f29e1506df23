// Square-root forms, in which neither a huge initial covariance nor a long gap costs its square in
// digits: the filter's array algorithm (Morf and Kailath, IEEE Trans. Automat. Control 20, 1975) on
// many samples at once, and the smoother of two filters (Fraser and Potter, ibid. 14, 1969), which
// inverts no covariance. A missing value only takes its row out of the array.

#include "estimation/kalman.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>

#include "dense/factor.hpp"
#include "dense/lapack.hpp"
#include "dense/random.hpp"
#include "reduced/flow_map.hpp"

namespace pdre::estimation {
namespace {

View column_of(const std::vector<double>& values, int width, int sample, int count) {
  return {values.data() + static_cast<std::size_t>(sample) * width, count * width, 1,
          std::max(count * width, 1)};
}

Matrix chosen_rows(View a, const std::vector<int>& chosen) {
  Matrix result(static_cast<int>(chosen.size()), a.cols);
  for (int j = 0; j < a.cols; ++j) {
    for (int i = 0; i < result.rows(); ++i) result(i, j) = a(chosen[i], j);
  }
  return result;
}

std::vector<int> rows_where_missing(View outputs, bool missing) {
  std::vector<int> found;
  for (int i = 0; i < outputs.rows; ++i) {
    if (std::isnan(outputs(i, 0)) == missing) found.push_back(i);
  }
  return found;
}

Matrix input_response(const Stride& stride, const Log& log, int first) {
  if (stride.of_inputs.cols() == 0) return {stride.of_inputs.rows(), 1};
  return stride.of_inputs * log.inputs_from(first - 1, stride.length);
}

double relative_change(const Matrix& z, const Matrix& before) {
  const Matrix probes = pseudo_random(z.rows(), 2, 5), image = z * (tr(z) * probes);
  const double change = norm(image - before * (tr(before) * probes));
  return change > 0 ? change / norm(image) : 0;
}

// The triangular factor of the covariance of a stride's rows in this order, which ends with so many
// missing outputs. The noise is a triangle already, but for the columns of those.
Matrix joint_root(const Stride& stride, const Matrix& z, const std::vector<int>& order,
                  int missing) {
  constexpr int kBlock = 16;
  const int size = stride.of_state.rows(), kept = size - missing;
  const Matrix carried = stride.of_state * z;
  Matrix root(size, size), rest(z.cols() + missing, size);
  for (int j = 0; j < size; ++j) {
    for (int i = 0; i < z.cols(); ++i) rest(i, j) = carried(order[j], i);
    for (int i = 0; i < size; ++i) {
      if (order[i] > order[j] || order[i] >= stride.of_noise.cols()) continue;
      (i < kept ? root(i, j) : rest(z.cols() + i - kept, j)) = stride.of_noise(order[j], order[i]);
    }
  }
  if (!all_finite(carried)) throw Breakdown("the covariance overflows");
  if (rest.empty()) return root;
  const int block = std::min(size, kBlock);
  Matrix reflectors(block, size), work(block, size);
  LAPACKE_dtpqrt_work(LAPACK_COL_MAJOR, rest.rows(), size, 0, block, root.data(), size, rest.data(),
                      rest.rows(), reflectors.data(), block, work.data());
  return root;
}

Evidence stride_back(const Stride& stride, const Log& log, int first, const Evidence& evidence) {
  const View y = log.outputs_from(first, stride.length);
  const int k = stride.of_state.cols(), known = evidence.rows();
  const std::vector<int> measured = rows_where_missing(y, false);
  const int count = static_cast<int>(measured.size()) + known;
  const auto seen = [&](const Matrix& a) {
    Matrix result = resized(chosen_rows(a, measured), count, a.cols());
    assign(result, count - known, 0, columns(evidence, 0, k) * rows(a, y.rows, k));
    return result;
  };
  Matrix values = resized(chosen_rows(y, measured), count, 1);
  assign(values, count - known, 0, columns(evidence, k, 1));
  Matrix noise = resized(seen(stride.of_noise), count, stride.of_noise.cols() + known);
  assign(noise, count - known, stride.of_noise.cols(), identity(known));

  Matrix equations = resized(seen(stride.of_state), count, k + 1);
  assign(equations, 0, k, values - seen(input_response(stride, log, first)));
  const Matrix white = divide_triangular(copy(tr(equations)), triangular_factor(copy(tr(noise))));
  return resized(triangular_factor(copy(tr(white))), std::min(count, k), k + 1);
}

}  // namespace

View Log::outputs_from(int sample, int count) const {
  return column_of(outputs, output_count, sample, count);
}

View Log::inputs_from(int sample, int count) const {
  return column_of(inputs, input_count, sample, count);
}

Filter::Filter(std::shared_ptr<const SampledPlant> plant)
    : plant_(std::move(plant)), belief_(plant_->initial) {}

Filter::Filter(std::shared_ptr<const SampledPlant> plant, Belief belief, int taken)
    : plant_(std::move(plant)), belief_(std::move(belief)), taken_(taken) {}

// What is left of the way falls as the square of the loop's radius, and a faint mode that grows
// keeps it from settling.
void Filter::factor(const Stride& stride, std::vector<int> order, int measured) {
  constexpr double kShare = 1e-3;
  const int k = plant_->size(), outputs = stride.of_state.rows() - k;
  root_ = joint_root(stride, belief_.factor, order, outputs - measured);
  Matrix z = copy(tr(part(root_, measured, measured, k, k)));
  const bool repeats = taken_ > 1 && order == order_;
  if (!repeats) settling_change_ = kShare * plant_->rtol;
  const double change = repeats ? relative_change(z, belief_.factor) : kInfinity;
  if (change <= settling_change_) {
    const Matrix seen = chosen_rows(stride.of_state, {order.begin(), order.begin() + measured});
    const Matrix white = divide_triangular(copy(tr(seen)), part(root_, 0, 0, measured, measured));
    const double radius = spectral_radius(rows(stride.of_state, outputs, k) -
                                          tr(white * part(root_, 0, measured, measured, k)));
    settling_change_ = kShare * plant_->rtol * (1 - radius * radius);
  }
  settled_ = change <= settling_change_;
  order_ = std::move(order);
  belief_.factor = std::move(z);
}

Prediction Filter::advance(const Log& log, int end) {
  const Stride& stride = plant_->stride(taken_, end);
  const View y = log.outputs_from(taken_, stride.length);
  const int k = plant_->size();
  const std::vector<int> measured = rows_where_missing(y, false);
  const int count = static_cast<int>(measured.size());
  std::vector<int> order = measured;
  for (int i = 0; i < k; ++i) order.push_back(y.rows + i);
  for (const int row : rows_where_missing(y, true)) order.push_back(row);
  if (!settled_ || order != order_) factor(stride, std::move(order), count);

  const Matrix expected = stride.of_state * belief_.mean + input_response(stride, log, taken_);
  const Matrix white =
      divide_triangular(copy(tr(chosen_rows(y, measured) - chosen_rows(expected, measured))),
                        part(root_, 0, 0, count, count));
  belief_.mean = rows(expected, y.rows, k) + tr(white * part(root_, 0, count, count, k));
  if (!all_finite(belief_.mean) || !all_finite(white)) throw Breakdown("the estimate overflows");
  taken_ += stride.length;

  Prediction prediction{std::vector<double>(y.rows), std::vector<double>(y.rows)};
  for (int column = 0; column < root_.cols(); ++column) {
    const int row = order_[column];
    if (row >= y.rows) continue;
    const auto earlier = static_cast<int>(
        std::ranges::lower_bound(measured, row - row % log.output_count) - measured.begin());
    prediction.means[row] = expected(row, 0);
    for (int i = 0; i < earlier; ++i) prediction.means[row] += white(0, i) * root_(i, column);
    prediction.deviations[row] = norm(part(root_, earlier, column, column + 1 - earlier, 1));
  }
  for (int i = 0; i < count; ++i) {
    prediction.log_likelihood -= std::log(std::abs(root_(i, i))) +
                                 (white(0, i) * white(0, i) + std::log(2 * std::numbers::pi)) / 2;
  }
  return prediction;
}

Evidence evidence_from(const SampledPlant& plant, const Log& log, int first, int end,
                       Evidence evidence) {
  while (end > first) {
    const Stride& stride = plant.stride(end, 2 * end - first);
    end -= stride.length;
    evidence = stride_back(stride, log, end, evidence);
  }
  return evidence;
}

// With x = mean + Z a, it is a least-squares problem for a.
Belief smoothed(const Belief& filtered, const Evidence& evidence) {
  const int k = filtered.mean.rows(), rank = filtered.factor.cols(), known = evidence.rows();
  const View w = columns(evidence, 0, k);
  Matrix system = resized(w * filtered.factor, known + rank, rank + 1);
  assign(system, 0, rank, columns(evidence, k, 1) - w * filtered.mean);
  assign(system, known, 0, identity(rank));
  const Matrix root = triangular_factor(std::move(system));
  Matrix z = divide_triangular(filtered.factor, part(root, 0, 0, rank, rank));
  return {filtered.mean + z * part(root, 0, rank, rank, 1), std::move(z)};
}

}  // namespace pdre::estimation
