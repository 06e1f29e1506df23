#include "solvers/algebraic/stability.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "dense/factor.hpp"
#include "dense/modes.hpp"

namespace pdre {
namespace {

using Complex = Modes::Complex;

constexpr double kLargestProbeResidual = 1e-3;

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

// The eigenvalues in the upper half-plane that are not clearly stable. Rounding scatters a
// defective one far more than it moves the mean of the cluster, so those means are among them.
std::vector<Complex> suspects(const std::vector<Complex>& values, double rate) {
  constexpr std::size_t kLargestCluster = 6;
  const auto suspect = [&](Complex value) {
    return value.real() >= -1e-10 * rate && value.imag() >= -1e-10 * rate;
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
      if (std::abs(mean - value) <= rate * std::pow(1e-13, 1.0 / count) && suspect(mean)) {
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
  if (real) return formatted("the mode at %.6g", shown(value.real()));
  return formatted("the mode at %.6g +/- %.6gi", shown(value.real()), std::abs(value.imag()));
}

std::string unreached_text(const std::string& mode, Form form, bool lyapunov) {
  if (lyapunov) return text(mode, " is not stable, so the Gramian has no limit");
  return text(mode, " is not stable, and ",
              form == Form::control ? "the inputs do not reach it (not stabilisable)"
                                    : "the outputs do not see it (not detectable)");
}

std::string unseen_text(const std::string& mode, Form form) {
  return text(mode, " lies on the imaginary axis, and ",
              form == Form::control ? "the cost does not see it" : "the noise does not excite it");
}

}  // namespace

Block stability_probes(Operator& pencil, int count) {
  return with_rows_scaled(signed_random_block(pencil.layout(), count, 41),
                          pencil.inner_product().diagonal, -0.5);
}

bool stabilises(const Projection& projection, const Matrix& y, const Matrix& probes) {
  const ReducedEquation& equation = projection.model.equation;
  const Modes closed_loop(tr(equation.A) - (y * equation.B) * tr(equation.B));
  const auto stable = [](Complex value) { return value.real() < 0; };
  return std::all_of(closed_loop.values().begin(), closed_loop.values().end(), stable) &&
         closed_loop.peak_gain(probes, projection.defect) <= kLargestProbeResidual;
}

int unstable_multiplicity(const Projection& projection) {
  const Matrix& a = projection.model.equation.A;
  const double slack = 1e-10 * norm1(a);
  const std::vector<Complex> values = eigenvalues(a);
  std::ptrdiff_t most = 0;
  for (const Complex value : values) {
    if (value.real() < -slack) continue;
    most = std::max(most, std::count_if(values.begin(), values.end(), [&](Complex other) {
                      return std::abs(other - value) <= 1e-4 * std::abs(value) + slack;
                    }));
  }
  return static_cast<int>(most);
}

// The tests of Popov, Belevitch and Hautus. F is among the rows that must not see the mode, so only
// a Ritz value that has converged can count.
Obstacle nearest_obstacle(const Projection& projection, Form form) {
  const ReducedEquation& equation = projection.model.equation;
  const double rate = norm1(equation.A) > 0 ? norm1(equation.A) : 1;
  const std::vector<Complex> values = suspects(eigenvalues(equation.A), rate);
  if (values.empty()) return {};

  const Modes left(tr(equation.A)), right(equation.A);
  const Matrix inputs = above(with_rows_of_norm(tr(equation.B), rate), projection.defect);
  const Matrix outputs = with_rows_of_norm(equation.C, rate);
  Obstacle nearest;
  for (const Complex value : values) {
    const Complex unstable(std::max(value.real(), 0.0), value.imag()), on_axis(0, value.imag());
    const double unreached = left.distance_to_hidden_mode(unstable, inputs) / rate;
    if (unreached < nearest.distance) {
      nearest = {unreached, unreached_text(mode_text(unstable, rate), form, norm(equation.B) == 0)};
    }
    const double unseen = std::max(left.distance_to_hidden_mode(on_axis, projection.defect),
                                   right.distance_to_hidden_mode(on_axis, outputs)) /
                          rate;
    if (unseen < nearest.distance) nearest = {unseen, unseen_text(mode_text(on_axis, rate), form)};
  }
  return nearest;
}

}  // namespace pdre
