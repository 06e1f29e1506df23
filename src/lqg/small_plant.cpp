#include "lqg/small_plant.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "driver/combinations.hpp"
#include "problem/second_order.hpp"

namespace pdre {
namespace {

// A design costs the cube of the size.
constexpr double kGrowth = 1.25;
// The linear solves are for this tolerance at least, since the probe needs them.
constexpr double kLoosestRtol = 1e-8;
// Rounding leaves an integrator a rate of ε times the fastest, if it is in A's own entries, and
// otherwise some 1e-13 of the slow ones. These bound it, relative to the slow ones.
constexpr double kLeastDecay = 1e-11, kLargestNoiseRate = 1e-7;

Options for_solves(Options options) {
  options.rtol = std::min(options.rtol, kLoosestRtol);
  options.stop = Stop::error;
  return options;
}

// The `own` columns and then the others, or the `own` again.
Matrix selection(int own, int all) {
  return all > own ? identity(all) : beside(identity(own), identity(own));
}

}  // namespace

ProblemData PlantBasis::with_all_ports(const ProblemData& plant, Mat Bw, Mat Cz) {
  ProblemData problem = plant;
  problem.B = beside(plant.B, checked_inputs("Bw", Bw, plant.source));
  problem.Ct = beside(plant.Ct, checked_performance_outputs(Cz, plant.source));
  if (Bw != nullptr && problem.B.cols() == plant.B.cols()) throw InputError("Bw has no columns");
  if (Cz != nullptr && problem.Ct.cols() == plant.Ct.cols()) throw InputError("Cz has no rows");
  require_few_ports(problem.B.cols(), problem.Ct.cols());
  problem.Bw = Bw != nullptr ? columns(problem.B, plant.B.cols(), problem.B.cols() - plant.B.cols())
                             : plant.B;
  problem.weights = make_weights(problem.Ct.cols(), problem.B.cols(), {}, {}, {}, {});
  require_room_for_solve(problem);
  check_combination(problem, options_);
  inputs_ = selection(plant.B.cols(), problem.B.cols());
  outputs_ = selection(plant.Ct.cols(), problem.Ct.cols());
  feedthrough_ = resized(tr(outputs_) * resized(plant.weights.D, problem.Ct.cols(), plant.B.cols()),
                         outputs_.cols(), inputs_.cols());
  return problem;
}

PlantBasis::PlantBasis(const ProblemData& plant, Mat Bw, Mat Cz, Options options)
    : given_(std::move(options)),
      options_(for_solves(given_)),
      problem_(with_all_ports(plant, Bw, Cz)),
      workspace_(problem_, options_),
      observer_(problem_, *workspace_.pencil, given_) {
  problem_.Bw = {};  // B has its columns. Only the Workspace has to know which are noise.
  if (workspace_.nearby && workspace_.nearby->problem.source.needs_own_coordinates) {
    throw SolveError(
        "the cost grows with the penalty, as it does if Bw, or else B, brings white noise in "
        "through it. Give a Bw that is zero in the held states, and zero their rows of E");
  }
  if (workspace_.renumbering) problem_ = (*workspace_.renumbering)(problem_);
  if (std::optional<Ports> ports = std::exchange(workspace_.ports, std::nullopt)) {
    if (!ports->feedthrough.empty())
      add_product(feedthrough_, 1, tr(outputs_) * ports->feedthrough, inputs_);
    problem_.B = std::move(ports->B);
    problem_.Ct = std::move(ports->Ct);
  }
  const InnerProduct& product = workspace_.pencil->inner_product();
  problem_.Z0 = product.probes(problem_.layout(), 1, 61);
  input_norms_ = entries_of(
      as_row(column_norms(with_rows_scaled(problem_.B, product.diagonal, -0.5))) * inputs_);
  spectrum_ = spectrum_of(task_.emplace(task(std::nullopt)));
}

std::vector<std::string> PlantBasis::notes(bool large_enough) const {
  return space_->krylov().notes(large_enough);
}

void PlantBasis::grow() {
  if (!space_)
    space_ = std::make_unique<ProjectionSpace>(task_.value(), spectrum_, dynamics_, make_);
  for (const int before = size(); size() <= kGrowth * before && can_grow();) {
    if (on_any_rank(problem_.comm(), options_.stop_requested && options_.stop_requested()))
      throw SolveError("the design was stopped on request");
    space_->grow();
  }
}

void PlantBasis::report(double error) {
  observer_.report({.iteration = space_->krylov().iterations(),
                    .columns = size(),
                    .error_estimate = std::isfinite(error) ? error : kNotMeasured});
  observer_.end_progress_line();
}

std::function<SmallPlant()> PlantBasis::projector(int variant) {
  return [this, variant, project = space_->projector(size())] {
    Projection projection = project(variant);
    const ReducedModel& small = projection.model;
    ReducedEquation model{small.A, small.B, small.C, small.equation.Z0};
    model.graded_about = small.equation.graded_about;
    if (variant > 0) model = with_rounding_errors(std::move(model), projection.rounding, variant);
    const double slow_rate =
        projection.slow_scale > 0 ? projection.slow_scale : space_->krylov().lowest_pole_rate();
    const double least_decay = std::clamp(10 * kEpsilon * spectrum_.rates.bulk,
                                          kLeastDecay * slow_rate, kLargestNoiseRate * slow_rate);
    SmallPlant plant{{model.A, model.B * inputs_, tr(outputs_) * model.C, feedthrough_},
                     {slow_rate, model.graded_about, projection.rounding, least_decay},
                     std::move(projection.defect),
                     model.Z0,
                     input_norms_,
                     spectrum_};
    // M's diagonal may understate the norms that the basis shows.
    for (int j = 0; j < inputs_.cols(); ++j)
      plant.input_norms[j] = std::max(plant.input_norms[j], norm(columns(plant.model.b, j, 1)));
    return plant;
  };
}

// The poles have adapted by now, and a first pole that was far too low no longer costs digits.
bool PlantBasis::restart(int largest_whole_space) {
  if (make_ == make_whole_space) return false;
  std::optional<SavedState> start = space_->for_more_accuracy(kInfinity);
  if (!start) {
    if (problem_.layout().size() > std::min(largest_whole_space, options_.max_columns))
      return false;
    make_ = make_whole_space;
  }
  space_.reset();
  task_.emplace(task(std::move(start)));
  return true;
}

}  // namespace pdre
