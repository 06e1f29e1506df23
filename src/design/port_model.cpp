#include "design/port_model.hpp"

#include <algorithm>
#include <cmath>

#include "dense/graded_schur.hpp"

namespace pdre {
namespace {

using Complex = Modes::Complex;

// A Ritz value with this relative residual is taken for an eigenvalue. The search for modes leaves
// them a tenth of it.
constexpr double kConverged = 1e-5;

// The modes of a rigid body are a double zero, which the rounding of the model's entries moves by
// its root.
double origin_radius(const Spectrum& spectrum, double slow_rate) {
  constexpr double kNearOrigin = 1e-4;
  return std::min(kNearOrigin * slow_rate, 10 * std::sqrt(kEpsilon) * spectrum.rates.bulk);
}

// A small space may be complete before its poles have come down to the slow modes. Those are then
// told from zeros by the lack of a gap above them.
double rate_of_slow_modes(const Schur& schur, const Spectrum& spectrum, double slow_rate) {
  constexpr double kMostAbove = 100;
  std::vector<double> sizes;
  for (const Complex value : schur.values)
    sizes.push_back(std::abs(spectrum.range.axis.exponent(value)));
  std::ranges::sort(sizes, std::greater());
  for (const double size : sizes) {
    if (size > origin_radius(spectrum, slow_rate))
      slow_rate = std::min(slow_rate, kMostAbove * size);
  }
  return slow_rate;
}

// A damping ratio below the error of an iterative solve says nothing.
bool lies_on_axis(Complex exponent, const Spectrum& spectrum, double slow_rate) {
  constexpr double kLeastDamping = 1e-9;
  const double size = std::abs(exponent), least = kLeastDamping * (slow_rate + size);
  return std::abs(exponent.real()) <= least ||
         (spectrum.range.abscissa() > -least && size <= origin_radius(spectrum, slow_rate));
}

// Rounding scatters a chain of integrators on a circle. All points within that are eigenvalues to
// rounding too, and its rightmost lies at least half a radius beyond the centre.
std::vector<bool> marginal_modes(const Schur& schur, const Spectrum& spectrum, double slow_rate) {
  const TimeAxis& axis = spectrum.range.axis;
  const double rounding = 1e-11 * std::min(spectrum.rates.bulk, 1e3 * slow_rate);
  const Modes modes(schur);
  const int size = schur.t.rows();
  std::vector<bool> marginal(size);
  for (int i = 0; i < size; ++i) {
    const Complex exponent = axis.exponent(schur.values[i]);
    if (lies_on_axis(exponent, spectrum, slow_rate)) marginal[i] = true;
    const double growth = exponent.real();
    if (growth <= 0 || modes.distance_to_hidden_mode(axis.eigenvalue(exponent - growth / 2),
                                                     Matrix(0, size)) > rounding)
      continue;
    for (int j = 0; j < size; ++j) {
      if (std::abs(axis.exponent(schur.values[j]) - exponent) <= 4.5 * growth) marginal[j] = true;
    }
  }
  return marginal;
}

int chosen_to_front(Schur& schur, const std::vector<bool>& chosen, double graded_about) {
  if (std::ranges::count(chosen, true) == 0) return 0;
  // The eigenvalues only choose, and are then read off the triangle again.
  for (std::size_t i = 0; i < chosen.size(); ++i) schur.values[i] = chosen[i] ? 1 : -1;
  return move_to_front(schur, 0, {}, graded_about);
}

}  // namespace

PortModel::PortModel(const Projection& projection, const Spectrum& spectrum, double slow_rate)
    : axis(spectrum.range.axis),
      schur(real_schur(copy(tr(projection.model.A)))),
      slow_rate(slow_rate) {
  const int k = size();
  const double graded_about = projection.model.equation.graded_about;
  std::vector<bool> chosen =
      marginal_modes(schur, spectrum, rate_of_slow_modes(schur, spectrum, slow_rate));
  for (int i = 0; i < k; ++i) {
    if (chosen[i]) marginal.push_back(schur.values[i]);
    if (axis.exponent(schur.values[i]).real() > 0) chosen[i] = true;
  }
  unstable = chosen_to_front(schur, chosen, graded_about);

  // The projection of a model that is not dissipative may have growing modes of its own.
  const auto relative_rows = [&](Complex value, int count) {
    return projection.defect.weight(value) * (projection.defect.rows * columns(schur.q, 0, count));
  };
  const auto scale_of = [&](Complex value) { return slow_rate + std::abs(value); };
  const Modes leading(part(schur.t, 0, 0, unstable, unstable));
  for (int i = 0; i < k; ++i) {
    const Complex value = schur.values[i];
    chosen[i] =
        i < unstable && leading.distance_to_hidden_mode(value, relative_rows(value, unstable)) <=
                            kConverged * scale_of(value);
  }
  kept = chosen_to_front(schur, chosen, graded_about);
  for (int i = 0; i < kept; ++i) {
    const Complex value = schur.values[i];
    kept_residual = std::max(kept_residual, norm(relative_rows(value, i + 1)) / scale_of(value));
  }

  const Matrix q = std::exchange(schur.q, identity(k));
  frame = projection.from_frame(q);
  start = tr(q) * tr(projection.model.C);
  seen = tr(q) * projection.model.B;
  defect = projection.defect.with(projection.defect.rows * q);
}

double PortModel::slowest_decay() const {
  double least = kInfinity;
  for (int i = unstable; i < size(); ++i)
    least = std::min(least, -axis.exponent(schur.values[i]).real());
  return least;
}

// The stable part hardly changes within a quarter of the distance to its modes.
bool PortModel::is_near_marginal_mode(Complex point) const {
  return std::ranges::any_of(marginal, [&](Complex mode) {
    double distance = unstable < size() ? kInfinity : slow_rate;
    for (int i = unstable; i < size(); ++i)
      distance = std::min(distance, std::abs(schur.values[i] - mode));
    return std::abs(point - mode) < distance / 4;
  });
}

}  // namespace pdre
