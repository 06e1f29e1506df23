#include "lqg/basis_check.hpp"

#include <algorithm>
#include <cmath>

#include "dense/graded_schur.hpp"
#include "krylov/mode_search.hpp"

namespace pdre {
namespace {

// The small-gain theorem allows 1. The rest is for the sampled frequencies, and for M's diagonal in
// M's place. It is also the share of a response that may be missing if all of B lies where the
// basis errs. The comparison of bases sees to the digits.
constexpr double kLargestShare = 0.05;
// A Ritz value with this relative residual is taken for an eigenvalue.
constexpr double kConverged = 1e-6;
// Rounding scatters the modes of a rigid body by its root.
constexpr double kNearAxis = 1e-6;

// Σ left[i] |a(i, j)| right[j].
double bound_of(View left, View a, View right) {
  double sum = 0;
  for (int j = 0; j < a.cols; ++j) {
    for (int i = 0; i < a.rows; ++i) sum += left(0, i) * std::abs(a(i, j)) * right(0, j);
  }
  return sum;
}

}  // namespace

BasisCheck::BasisCheck(const SmallPlant& plant) : plant_(plant), decaying_(Matrix()) {
  if (plant.defect.rows.rows() == 0) return;
  const int k = plant.model.a.rows();
  const double pole = plant.time.pole_for(plant.model.a), slow = plant.time.slow_rate;
  Schur schur = graded_schur(copy(tr(plant.model.a)), pole);
  const int growing =
      move_to_front(schur, plant.spectrum.range.abscissa() < 0 ? 0 : -kNearAxis * slow, {}, pole);
  const Matrix defect = plant.defect.rows * schur.q;
  for (int i = 0; i < growing; ++i) {
    converged_ &= plant.defect.weight(schur.values[i]) * norm(columns(defect, i, 1)) <=
                  kConverged * (std::abs(schur.values[i]) + slow);
  }
  const int rest = k - growing;
  decaying_ = Modes(Schur{identity(rest),
                          copy(part(schur.t, growing, growing, rest, rest)),
                          {schur.values.begin() + growing, schur.values.end()}});
  defect_ = plant.defect.with(copy(columns(defect, growing, rest)));
  sources_ = tr(columns(schur.q, growing, rest)) * beside(tr(plant.model.c), plant.probe);
}

// As in the search for growing modes: the others are missed with a small chance if the probe is
// resolved around the part of the polygon that is not stable.
bool BasisCheck::has_all_growing_modes() const {
  constexpr int kRealPoints = 20;
  const NumericalRange& range = plant_.spectrum.range;
  if (!converged_ || range.abscissa() < 0) return converged_;
  const double radius = 2 * plant_.spectrum.rates.bulk;
  std::vector<Modes::Complex> points;
  for (const double frequency :
       decaying_.telling_frequencies(std::min(range.highest_frequency(0), radius))) {
    if (!(range.distance(frequency) > 0)) points.emplace_back(0, frequency);
  }
  for (int i = 0; i < kRealPoints; ++i)
    points.emplace_back(std::ldexp(std::min(range.abscissa(), radius), -i));
  const View probe = columns(sources_, sources_.cols() - 1, 1);
  return norm1(tr(decaying_.residuals(points, defect_, probe, Modes::Fit::galerkin))) <=
         kLargestProbeResidual;
}

// Where the probe is resolved, its response is at least about the norm of the resolvent.
bool BasisCheck::holds(const std::vector<double>& frequencies, const Test& test) const {
  std::vector<Modes::Complex> points;
  points.reserve(frequencies.size());
  for (const double frequency : frequencies) points.emplace_back(0, frequency);
  const int outputs = sources_.cols() - 1;
  const Matrix residuals = decaying_.residuals(points, defect_, sources_, Modes::Fit::galerkin);
  const Matrix responses = decaying_.responses(points, columns(sources_, outputs, 1));
  for (int i = 0; i < residuals.rows(); ++i) {
    const bool probed = residuals(i, outputs) <= kLargestProbeResidual;
    double resolvent = probed ? norm(columns(responses, 2 * i, 2)) : kInfinity;
    if (const double distance = plant_.spectrum.range.distance(frequencies[i]); distance > 0)
      resolvent = std::min(resolvent, 1 / distance);
    if (!test(frequencies[i], part(residuals, i, 0, 1, outputs), resolvent)) return false;
  }
  return true;
}

bool BasisCheck::resolves_plant() const {
  if (plant_.defect.rows.rows() == 0) return true;
  std::vector<double> sizes;
  for (int j = 0; j + 1 < sources_.cols(); ++j) {
    sizes.push_back(
        std::max(norm(decaying_.responses({0.0}, columns(sources_, j, 1))),
                 kConverged * norm(rows(plant_.model.c, j, 1)) / plant_.time.slow_rate));
  }
  return has_all_growing_modes() &&
         holds(decaying_.telling_frequencies(2 * plant_.spectrum.rates.bulk),
               [&](double, View residuals, double resolvent) {
                 for (int j = 0; j < residuals.cols; ++j) {
                   if (!(residuals(0, j) * resolvent <= kLargestShare * sizes[j])) return false;
                 }
                 return true;
               });
}

bool BasisCheck::resolves_loop(const FeedbackLoop& loop, const Weights& weights,
                               const Weights& noise, double cost, double gamma) const {
  if (plant_.defect.rows.rows() == 0) return true;
  std::vector<double> frequencies = decaying_.telling_frequencies(2 * plant_.spectrum.rates.bulk);
  for (const auto value : loop.system().modes().values()) {
    if (value.imag() > std::abs(value.real()))
      frequencies.push_back(loop.system().preimage_of(value.imag()));
  }
  const int inputs = weights.R.rows(), sensors = noise.R.rows();
  const Matrix reach = as_row(plant_.input_norms), ones = as_row(std::vector(noise.Q.rows(), 1.0));
  const double disturbed = bound_of(columns(reach, inputs, ones.cols()), noise.output_factor, ones);
  const Matrix of_z = beside(weights.output_factor, weights.coupling);
  const Matrix all_z = as_row(std::vector(of_z.cols(), 1.0));
  const SchurSystem::Response feedback = loop.control_sensitivity();
  const double period = loop.system().period();
  return holds(frequencies, [&](double frequency, View residuals, double resolvent) {
    const View of_y = columns(residuals, 0, sensors);
    const double image = loop.system().image_of(frequency);
    // A hold passes less of each alias.
    const double loop_gain =
        resolvent / std::max(1.0, frequency * period / 2) *
        bound_of(reach, rows(feedback({&image, 1})[0], 0, inputs), beside(of_y, of_y));
    // One mode with this peak adds its square times its width to the cost.
    const double missing =
        resolvent * disturbed * bound_of(columns(residuals, sensors, of_z.rows()), of_z, all_z);
    return loop_gain <= kLargestShare && !(missing > kLargestShare * gamma) &&
           missing <= kLargestShare * std::sqrt(cost * resolvent);
  });
}

}  // namespace pdre
