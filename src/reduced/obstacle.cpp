#include "reduced/obstacle.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>

#include "dense/graded_schur.hpp"
#include "dense/modes.hpp"

namespace pdre {
namespace {

using Complex = Modes::Complex;

// Each input and output counts alike, whatever its unit.
Matrix with_rows_of_norm(View a, double size) {
  Matrix transposed = copy(tr(a));
  std::vector<double> factors(a.rows);
  for (int i = 0; i < a.rows; ++i) {
    const double length = norm(rows(a, i, 1));
    factors[i] = length > 0 ? size / length : 0;
  }
  scale_columns(transposed, factors);
  return copy(tr(transposed));
}

double scale_of(const ReducedEquation& equation, Complex value) {
  const double scale = equation.scale_at(std::abs(value));
  return scale > 0 ? scale : 1;
}

// The eigenvalues in the upper half-plane that are not clearly stable. Rounding scatters a
// defective one far more than it moves the mean of the cluster, so those means are among them.
std::vector<Complex> suspects(const std::vector<Complex>& values, const ReducedEquation& equation,
                              const TimeAxis& axis) {
  constexpr std::size_t kLargestCluster = 6;
  const auto suspect = [&](Complex value) {
    const double rate = scale_of(equation, value);
    return axis.exponent(value).real() >= -1e-10 * rate && value.imag() >= -1e-10 * rate;
  };
  std::vector<Complex> found, nearest = values;
  for (const Complex value : values) {
    if (!suspect(value)) continue;
    std::sort(nearest.begin(), nearest.end(),
              [&](Complex a, Complex b) { return std::abs(a - value) < std::abs(b - value); });
    Complex sum = 0;
    for (std::size_t count = 1; count <= std::min(kLargestCluster, nearest.size()); ++count) {
      sum += nearest[count - 1];
      const Complex mean = sum / static_cast<double>(count);
      if (std::abs(mean - value) <= scale_of(equation, value) * std::pow(1e-13, 1.0 / count) &&
          suspect(mean)) {
        found.push_back(mean);
      }
    }
  }
  return found;
}

std::string mode_text(Complex value, double rate) {
  const auto shown = [&](double part) { return std::abs(part) > 1e-13 * rate ? part : 0.0; };
  // Rounding splits a double real eigenvalue into a pair.
  const bool real = std::abs(shown(value.imag())) <= 1e-5 * std::abs(value.real());
  std::ostringstream words;
  words << "the mode at " << shown(value.real());
  if (!real) words << " +/- " << std::abs(value.imag()) << "i";
  return words.str();
}

std::string unreached_text(const std::string& mode, bool filter, bool lyapunov) {
  if (lyapunov) return mode + " is not stable, so the Gramian has no limit";
  return mode + " is not stable, and " +
         (filter ? "the outputs do not see it (not detectable)"
                 : "the inputs do not reach it (not stabilisable)");
}

std::string unseen_text(const std::string& mode, const TimeAxis& axis, bool filter) {
  return mode + " lies on the " + (axis.discrete ? "unit circle" : "imaginary axis") + ", and " +
         (filter ? "the noise does not excite it" : "the cost does not see it");
}

}  // namespace

Obstacle unreached_mode(double rate, bool filter, bool lyapunov) {
  return {0, unreached_text(mode_text(rate, 0), filter, lyapunov)};
}

Obstacle nearest_obstacle(const ReducedEquation& equation, const Defect& defect,
                          const TimeAxis& axis, bool filter) {
  const Modes left(graded_schur(copy(tr(equation.A)), equation.graded_about));
  const std::vector<Complex> values = suspects(left.values(), equation, axis);
  if (values.empty()) return {};

  const Modes right(graded_schur(equation.A, equation.graded_about));
  Obstacle nearest;
  for (const Complex value : values) {
    const double rate = scale_of(equation, value);
    const Matrix outside = defect.weight(value) * View(defect.rows);
    const Matrix inputs = above(with_rows_of_norm(tr(equation.B), rate), outside);
    const Matrix outputs = with_rows_of_norm(equation.C, rate);
    const Complex exponent = axis.exponent(value), on_axis = axis.eigenvalue({0, exponent.imag()});
    const Complex unstable = exponent.real() > 0 ? value : on_axis;
    const double unreached = left.distance_to_hidden_mode(unstable, inputs) / rate;
    if (unreached < nearest.distance) {
      nearest = {unreached,
                 unreached_text(mode_text(unstable, rate), filter, norm(equation.B) == 0)};
    }
    const double unseen = std::max(left.distance_to_hidden_mode(on_axis, outside),
                                   right.distance_to_hidden_mode(on_axis, outputs)) /
                          rate;
    if (unseen < nearest.distance)
      nearest = {unseen, unseen_text(mode_text(on_axis, rate), axis, filter)};
  }
  return nearest;
}

}  // namespace pdre
