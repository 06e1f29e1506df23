#include "design/joint_model.hpp"

#include <algorithm>
#include <numeric>

#include "dense/balancing.hpp"
#include "dense/sylvester.hpp"

namespace pdre {
namespace {

Matrix upper_blocks(View first, View coupling, View second) {
  Matrix a = resized(first, first.rows + second.rows, first.cols + second.cols);
  assign(a, 0, first.cols, coupling);
  assign(a, first.rows, first.cols, second);
  return a;
}

// A mode that only one of the spaces holds is not in the transfer function, and overlaps no other.
Matrix pseudoinverse(const Matrix& a, double scale) {
  constexpr double kLeastOverlap = 1e-10;
  Svd parts = svd(a);
  for (double& value : parts.values) value = value > kLeastOverlap * scale ? 1 / value : 0;
  return parts.v * diagonal(parts.values) * tr(parts.u);
}

}  // namespace

double largest_gain(const FrequencyResponse& response) {
  double largest = 0;
  for (const Matrix& value : response)
    largest = std::max(largest, all_finite(value) ? norm2(value) : kInfinity);
  return largest;
}

FrequencyResponse operator+(FrequencyResponse first, const FrequencyResponse& second) {
  for (std::size_t i = 0; i < first.size(); ++i) add_scaled(first[i], 1, second[i]);
  return first;
}

double largest_difference(const FrequencyResponse& first, const FrequencyResponse& second) {
  FrequencyResponse difference = first;
  for (std::size_t i = 0; i < first.size(); ++i) add_scaled(difference[i], -1, second[i]);
  return largest_gain(difference);
}

double BalancedModel::tail(int order) const {
  return 2 * std::accumulate(values.rbegin(), values.rend() - (order - kept), 0.0);
}

StateSpace BalancedModel::truncated(int order) const {
  return {resized(system.a, order, order), resized(system.b, order, system.b.cols()),
          resized(system.c, system.c.rows(), order)};
}

// With the states of ξ in reverse the joint model is triangular, and all that is not stable lies in
// its middle.
JointModel::JointModel(const PortModel& of_outputs, const PortModel& of_inputs,
                       const Matrix& overlaps)
    : axis_(of_outputs.axis), input_frame_(of_inputs.frame) {
  const int k = of_outputs.size(), m = of_inputs.size();
  const Schur reversed = transposed(of_outputs.schur);
  const Defect& defect = of_outputs.defect;
  output_frame_ = of_outputs.frame * reversed.q;
  overlaps_ = tr(output_frame_) * rows(overlaps, 0, k) * input_frame_;
  Matrix outside = rows(overlaps, k, defect.rows.rows()) * input_frame_;
  if (defect.pole < kInfinity)
    outside = (1 / defect.distance) * (defect.pole * outside - outside * of_inputs.schur.t);
  const Matrix a =
      upper_blocks(reversed.t, tr(defect.rows * reversed.q) * outside, of_inputs.schur.t);
  const Matrix b = above(tr(reversed.q) * of_outputs.seen, of_inputs.start);
  const Matrix c = resized(tr(of_outputs.start) * reversed.q, of_outputs.start.cols(), k + m);

  const int n1 = k - of_outputs.unstable, n3 = m - of_inputs.unstable, n2 = k + m - n1 - n3;
  const View a11 = part(a, 0, 0, n1, n1), a22 = part(a, n1, n1, n2, n2),
             a23 = part(a, n1, n1 + n2, n2, n3), a33 = part(a, n1 + n2, n1 + n2, n3, n3);
  const View b2 = rows(b, n1, n2), b3 = rows(b, n1 + n2, n3), c1 = columns(c, 0, n1);
  first_ = solve_graded_sylvester(a11, a22, copy(part(a, 0, n1, n1, n2)));
  second_ = solve_graded_sylvester(a22, a33, copy(a23));
  unstable_ = {copy(a22), b2 - second_ * b3, columns(c, n1, n2) + c1 * first_};
  stable_ = {upper_blocks(a11, part(a, 0, n1 + n2, n1, n3) - first_ * a23, a33),
             above(rows(b, 0, n1) - first_ * b2, b3), beside(c1, unstable_.c * second_)};
  stable_schur_ = {identity(n1 + n3), stable_.a, reversed.values};
  stable_schur_.values.resize(n1);
  stable_schur_.values.insert(stable_schur_.values.end(), of_inputs.schur.values.end() - n3,
                              of_inputs.schur.values.end());

  // V has the left eigenvectors and so the inputs of the kept modes, and W their outputs.
  const int kept = of_outputs.kept, first = k - kept;
  const Matrix pairing = copy(part(overlaps_, first, 0, kept, of_inputs.kept));
  const View projected = columns(unstable_.c, first - n1, kept);
  kept_inputs_ = pseudoinverse(pairing, norm(rows(overlaps_, first, kept)));
  kept_ = {copy(part(a, first, first, kept, kept)), copy(rows(b, first, kept)),
           projected +
               (tr(rows(of_inputs.seen, 0, of_inputs.kept)) - projected * pairing) * kept_inputs_};
}

FrequencyResponse JointModel::stable_response(const PortModel::Points& points) const {
  return Modes(stable_schur_).transfer(points, stable_.b, stable_.c);
}

FrequencyResponse JointModel::kept_response(const PortModel::Points& points) const {
  return Modes(kept_.a).transfer(points, kept_.b, kept_.c);
}

double JointModel::splitting_error(const PortModel::Points& points) const {
  return largest_difference(Modes(unstable_.a).transfer(points, unstable_.b, unstable_.c),
                            kept_response(points));
}

BalancedModel JointModel::balanced() const {
  const BalancedStates states =
      balance_factors(Modes(transposed(stable_schur_)).gramian_factor(tr(stable_.c), axis_),
                      Modes(stable_schur_).gramian_factor(stable_.b, axis_));
  const int k = output_frame_.cols(), m = input_frame_.cols(), kept = kept_.a.rows();
  const int n1 = first_.rows(), n3 = second_.cols(), count = states.left.cols();
  BalancedModel model{
      {upper_blocks(kept_.a, Matrix(kept, count), tr(states.left) * (stable_.a * states.right)),
       above(kept_.b, tr(states.left) * stable_.b), beside(kept_.c, stable_.c * states.right)},
      kept,
      states.values,
      {},
      {}};

  const View left1 = rows(states.left, 0, n1), right3 = rows(states.right, n1, n3);
  Matrix unit(k + m, kept);
  assign(unit, k - kept, 0, identity(kept));
  const Matrix left =
      beside(unit, above(above(left1, -1 * (tr(first_) * left1)), rows(states.left, n1, n3)));
  model.left = {output_frame_ * rows(left, 0, k), input_frame_ * rows(left, k, m)};

  const Matrix middle = second_ * right3;
  const Matrix right = above(above(rows(states.right, 0, n1) + first_ * middle, middle), right3);
  const Matrix of_kept = resized(kept_inputs_, m, kept);
  assign(unit, 0, 0, columns(first_, k - kept - n1, kept));
  const Matrix unreached =
      rows(unit, 0, k) * (identity(kept) - rows(overlaps_, k - kept, kept) * of_kept);
  model.right = {
      output_frame_ * beside(unreached, rows(right, 0, k) - overlaps_ * rows(right, k, m)),
      input_frame_ * beside(of_kept, rows(right, k, m))};
  return model;
}

}  // namespace pdre
