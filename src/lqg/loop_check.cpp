#include "lqg/loop_check.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/modes.hpp"
#include "linalg/power_method.hpp"

namespace pdre {
namespace {

// A mode's weight in the probe is of the order of 1, so this is also the chance that it is missed.
constexpr double kLargestProbeResidual = 1e-4;
// The theorem allows 1. The rest is for the sampled frequencies, and for M's diagonal in M's place.
constexpr double kLargestLoopGain = 0.05;
// A Ritz value with this relative residual is taken for an eigenvalue.
constexpr double kConverged = 1e-6;
// An examination costs the cube of the size.
constexpr double kGrowth = 1.25;

Block random_probe(Operator& pencil) {
  const InnerProduct& product = pencil.inner_product();
  const Block probe =
      with_rows_scaled(signed_random_block(pencil.layout(), 1, 61), product.diagonal, -0.5);
  return product.restriction ? product.restriction(probe) : probe;
}

KrylovSpace first_space(const Plant& plant, const Block& probe, const Options& options) {
  Operator& pencil = *plant.pencil;
  const double fastest = fastest_rate(pencil);
  return {Arnoldi(pencil, pencil.start_block(plant.Ct, probe)),
          options,
          kInfinity,
          fastest > 0 ? fastest : 1,
          {},
          {}};
}

// From the point iω to the polygon, or less. Not positive unless that lies to the left.
double distance_to(const NumericalRange& range, double frequency) {
  double distance = frequency - range.height;
  for (std::size_t j = 0; j < range.support.size(); ++j) {
    const double slope = NumericalRange::kSlopes[j];
    distance = std::max(distance, (slope * frequency - range.support[j]) / std::hypot(1, slope));
  }
  return distance;
}

}  // namespace

LoopCheck::LoopCheck(const Plant& plant, Options options)
    : plant_(plant),
      options_(std::move(options)),
      range_(plant.pencil->spectral_bounds().range),
      probe_(random_probe(*plant.pencil)),
      space_(first_space(plant, probe_, options_)) {
  const Block inputs = with_rows_scaled(plant.B, plant.pencil->inner_product().diagonal, -0.5);
  input_sizes_ = graded_factor(dot(inputs, inputs), kEpsilon);
  project();
}

void LoopCheck::project() {
  const Arnoldi& arnoldi = space_.arnoldi();
  const int k = columns();
  inputs_ = arnoldi.basis().columns().dot(plant_.B);
  outputs_ = arnoldi.coordinates(plant_.pencil->solve_et(plant_.Ct));
  start_ = arnoldi.coordinates(probe_);
  // The relation has the exact norm, and the sketch what inexact solves add.
  defect_ = space_.invariant()
                ? Matrix(0, k)
                : above(arnoldi.relation(arnoldi.generic_probes(k)).F, arnoldi.defect_sketch(k));
}

bool LoopCheck::grow() {
  const int before = columns();
  if (space_.invariant() || space_.at_limit()) return false;
  while (columns() <= kGrowth * before && !space_.invariant() && !space_.at_limit()) {
    if (on_any_rank(probe_.comm(), options_.stop_requested && options_.stop_requested())) {
      throw SolveError("the check of the closed loop was stopped on request");
    }
    space_.grow();
  }
  project();
  return true;
}

LoopVerdict LoopCheck::judge(const Controller& controller) {
  for (;;) {
    const LoopVerdict verdict = from_root(probe_.comm(), [&] { return examine(controller); });
    if (verdict.stability != Stability::unknown || !grow()) return verdict;
  }
}

// The loop is transposed, like the Operator: the plant is driven through Cᵀ and seen through Bᵀ.
LoopVerdict LoopCheck::examine(const Controller& controller) const {
  const int k = columns(), order = controller.a.rows(), size = k + order;
  if (size == 0) return {Stability::stable, -kInfinity};
  const Matrix drive = outputs_ * tr(controller.b), sensing = tr(controller.c) * tr(inputs_);
  const double unit =
      norm(drive) > 0 && norm(sensing) > 0 ? std::sqrt(norm(drive)) / std::sqrt(norm(sensing)) : 1;
  Matrix loop = resized(space_.arnoldi().projected(), size, size);
  assign(loop, 0, k, (1 / unit) * drive);
  assign(loop, k, 0, unit * sensing);
  assign(loop, k, k, tr(controller.a + controller.b * plant_.D * controller.c));

  const double rate = norm1(loop), rounding = 10 * kEpsilon * rate;
  Schur schur = real_schur(std::move(loop));
  LoopVerdict verdict{.growth_rate = -kInfinity};
  for (const auto value : schur.values)
    verdict.growth_rate = std::max(verdict.growth_rate, value.real());
  const Matrix defect = resized(defect_, defect_.rows(), size);
  const int growing = move_to_front(schur, -rounding);
  if (growing > 0 && norm(defect * pdre::columns(schur.q, 0, growing)) <=
                         kConverged * norm(part(schur.t, 0, 0, growing, growing)) + rounding) {
    verdict.stability = Stability::unstable;
    return verdict;
  }

  // The first column is the probe. The others are errors in what the controller sees.
  Matrix sources = resized(start_, size, 1 + input_sizes_.cols());
  assign(sources, k, 1, unit * (tr(controller.c) * input_sizes_));
  const Modes modes(schur);
  const std::vector<double> frequencies =
      modes.telling_frequencies(2 * std::max(rate, space_.poles().state().fastest_rate));
  bool probe_is_resolved = growing == 0, gain_is_small = range_.abscissa() < 0;
  // The order is mixed, since a failure anywhere saves the rest.
  constexpr std::size_t kPasses = 16;
  for (std::size_t pass = 0; pass < kPasses && (probe_is_resolved || gain_is_small); ++pass) {
    std::vector<Modes::Complex> points;
    for (std::size_t i = pass; i < frequencies.size(); i += kPasses)
      points.emplace_back(0, frequencies[i]);
    const Matrix residuals = modes.residuals(points, defect, sources, Modes::Fit::galerkin);
    for (int i = 0; i < residuals.rows(); ++i) {
      probe_is_resolved &= residuals(i, 0) <= kLargestProbeResidual;
      gain_is_small &= norm(part(residuals, i, 1, 1, input_sizes_.cols())) <=
                       kLargestLoopGain * distance_to(range_, points[i].imag());
    }
  }
  if (probe_is_resolved || gain_is_small)
    verdict.stability = growing == 0 ? Stability::stable : Stability::unstable;
  return verdict;
}

}  // namespace pdre
