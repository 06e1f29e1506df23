#include "lqg/convergence.hpp"

#include <algorithm>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "lqg/judge.hpp"

namespace pdre {
namespace {

// As in the solver, the model's own coordinates may take seconds after rounding has stopped a
// basis, and about one after a basis has had no design.
constexpr int kLargestAfterRounding = 600, kLargestAfterFailure = 300;
// Above this error, a basis that gains little is seldom inaccurate, and mostly just too small.
constexpr double kLargestUsualRounding = 1e-3;
// As in the solver's search for growing modes, the check may have this many columns in any case.
constexpr int kColumnsForCheck = 1200;

void broadcast(MPI_Comm comm, Controller& controller) {
  Controller& k = controller;
  for (Matrix* part : {&k.a, &k.b, &k.c, &k.d, &k.plant.a, &k.plant.b, &k.plant.c, &k.plant.d})
    pdre::broadcast(comm, *part);
  for (double* figure :
       {&k.truncation_error, &k.error_estimate, &k.sample_time, &k.cost, &k.optimal_cost,
        &k.open_loop_cost, &k.modulus_margin, &k.phase_margin, &k.gamma, &k.least_gamma})
    pdre::broadcast(comm, *figure);
  pdre::broadcast(comm, k.gain_margin);
  pdre::broadcast(comm, k.characteristic_values);
  k.notes.resize(agreed(comm, k.notes.size()));
  for (std::string& note : k.notes) pdre::broadcast(comm, note);
}

std::string rounding_text(const Verdict& verdict, double rtol) {
  if (verdict.error > 0.1) {
    return "rounding decides the design. A mode that does not decay may be all but hidden from the "
           "inputs or the outputs";
  }
  return formatted(
      "rounding leaves the design an error of %.1e, and the tolerance is %g. It needs a larger "
      "-dre_rtol",
      verdict.error, rtol);
}

std::string limit_text(const PlantBasis& basis, bool converged, const Verdict& verdict, double rtol,
                       const std::string& failure) {
  std::string message =
      text(converged ? "whether the controller stabilises the plant could not be settled"
                     : "the design has not converged",
           " with ", basis.size(), " columns");
  if (!failure.empty()) message += ", on which " + failure;
  if (verdict.error > rtol && verdict.error < kInfinity)
    message += formatted(": its error is %.1e, and the tolerance %g", verdict.error, rtol);
  if (!basis.can_grow()) message += ". It needs a larger -dre_max_columns or -dre_max_it";
  for (const std::string& note : basis.notes(false)) message += "; " + note;
  return message;
}

// Tells when the error has stopped falling, and whether rounding is the cause.
class Stall {
 public:
  // After the basis has grown: whether to try the same one with other rounding errors.
  bool suspects_rounding(const Verdict& verdict) {
    const bool stalls = verdict.outcome == Outcome::inaccurate && verdict.error < kInfinity &&
                        verdict.error > last_error_ / 2;
    last_error_ = verdict.error;
    steps_ = stalls ? steps_ + 1 : 0;
    return stalls &&
           (verdict.error < kLargestUsualRounding || (verdict.resolves_plant && steps_ % 2 == 0));
  }

  bool is_explained_by(const Verdict& trial) const {
    return trial.error < kInfinity && trial.error > last_error_ / 10;
  }

 private:
  double last_error_ = kInfinity;
  int steps_ = 0;
};

}  // namespace

// Every other small plant has other rounding errors, so that a comparison shows those too. If the
// error stops falling, two plants on one basis tell whether they are the cause.
Controller converged_controller(MPI_Comm comm, PlantBasis& basis, const Request& request) {
  Judge judge(request, basis);
  Stall stall;
  std::string first_failure;
  int variant = 1, columns_for_check = 0;
  for (bool grows = true;;) {
    if (grows) basis.grow();
    // The last plant of an invariant basis is the one without added errors.
    if (grows && basis.invariant()) judge.forget();
    variant = grows && basis.invariant() ? 1 : 1 - variant;
    const auto project = basis.projector(variant);
    const Verdict verdict = from_root(comm, [&] { return judge.judge(project, grows); });
    basis.report(verdict.error);
    if (verdict.outcome == Outcome::done) break;
    const std::string failure = agreed(comm, judge.failure());

    const bool rounded = !grows && verdict.outcome != Outcome::no_design &&
                         (basis.invariant() || (verdict.outcome == Outcome::inaccurate &&
                                                stall.is_explained_by(verdict)));
    if (rounded || verdict.outcome == Outcome::no_design) {
      // The model's own coordinates can do worse, and then mislead.
      if (first_failure.empty())
        first_failure = !failure.empty() ? failure : rounding_text(verdict, request.rtol);
      const bool worth_it = rounded || basis.states() <= kLargestAfterFailure;
      if (!worth_it || !basis.restart(kLargestAfterRounding)) throw SolveError(first_failure);
      judge.forget();
      stall = {};
      grows = true;
      continue;
    }
    if (verdict.outcome == Outcome::unchecked && columns_for_check == 0)
      columns_for_check = std::max(kColumnsForCheck, 4 * basis.size());
    const bool checked_enough = columns_for_check > 0 && basis.size() >= columns_for_check;
    if (!basis.invariant() && (!basis.can_grow() || checked_enough))
      throw SolveError(limit_text(basis, columns_for_check > 0, verdict, request.rtol, failure));
    grows = !grows || !(stall.suspects_rounding(verdict) || basis.invariant());
  }

  if (const std::string refusal = agreed(comm, judge.choice().refusal); !refusal.empty())
    throw SolveError(refusal);
  Controller controller = judge.choice().controller;
  broadcast(comm, controller);
  for (std::string& note : basis.notes(true)) controller.notes.push_back(std::move(note));
  return controller;
}

}  // namespace pdre
