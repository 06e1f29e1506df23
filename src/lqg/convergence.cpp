#include "lqg/convergence.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "lqg/basis_check.hpp"

namespace pdre {
namespace {

// How many times the tolerance a norm and a margin may change. They depend on single frequencies.
constexpr double kNormSlack = 10, kMarginSlack = 100;
// A characteristic value that is kept should change by less. That takes up to so many more bases.
constexpr double kResolvedValue = 0.01, kFaintValue = 1e-9;
constexpr int kMostRefinements = 2;
// Figures of a loop, unlike the optimum, depend on the damping of single modes. If rounding is
// shown to keep them from the tolerance, they may miss it by this factor: 4 on a stiff beam.
constexpr double kRoundingSlack = 100;
// As in the solver, the model's own coordinates may take seconds after rounding has stopped a
// basis, and about one after a basis has had no design.
constexpr int kLargestAfterRounding = 600, kLargestAfterFailure = 300;
// Above this error, a basis that gains little is taken to be too small and not to be inaccurate.
constexpr double kLargestRoundingError = 1e-3;
// As in the solver's search for growing modes, the check may have this many columns in any case.
constexpr int kColumnsForCheck = 1200;

double relative_change(double a, double b, double floor = 0) {
  if (a == b || (std::isnan(a) && std::isnan(b))) return 0;
  if (std::isinf(a) || std::isinf(b)) return 1;
  return std::abs(a - b) / std::max({std::abs(a), std::abs(b), floor});
}

double value_at(const Designer& designer, int i) {
  const std::vector<double>& values = designer.characteristic_values();
  return i < std::ssize(values) ? values[i] : 0;
}

double change_of_optimum(const Designer& now, const Designer& before) {
  double change = relative_change(now.optimal_cost(), before.optimal_cost());
  for (int i = 0; i < std::ssize(now.characteristic_values()); ++i) {
    change =
        std::max(change, relative_change(value_at(now, i), value_at(before, i), value_at(now, 0)));
  }
  return change;
}

// A mode that hardly decays makes the cost huge, and uncertain in proportion.
double change_of_open_loop(const Designer& now, const Designer& before) {
  constexpr double kHugeCost = 1e6;
  return relative_change(1 / now.open_loop_cost(), 1 / before.open_loop_cost(),
                         1 / (kHugeCost * now.optimal_cost()));
}

bool values_resolved(const Designer& now, const Designer& before) {
  const int last = std::max(now.wanted_values() - 1, 0);
  return relative_change(value_at(now, last), value_at(before, last),
                         kFaintValue * value_at(now, 0)) <= kResolvedValue;
}

struct Figures {
  Figures(const FeedbackLoop& loop, bool hinf)
      : cost(loop.cost()),
        gamma(hinf ? loop.peak_gain() : kNotMeasured),
        margins(loop.system().stable() ? loop.margins() : Margins()) {}

  // Gain margins count by where the sensitivity crosses the real axis, which no limit makes huge.
  double change_from(const Figures& other) const {
    const Margins &a = margins, &b = other.margins;
    const double of_margins = std::max(
        {relative_change(a.modulus, b.modulus), std::abs(a.lower_gain - b.lower_gain),
         std::abs(1 / a.upper_gain - 1 / b.upper_gain), relative_change(a.phase, b.phase, 90)});
    return std::max({relative_change(cost, other.cost),
                     relative_change(gamma, other.gamma) / kNormSlack, of_margins / kMarginSlack});
  }

  double cost, gamma;
  Margins margins;
};

enum class Outcome { no_design, inaccurate, unchecked, done };
struct Verdict {
  Outcome outcome = Outcome::inaccurate;
  double error = kInfinity;
};

// Rank 0's part. Each small plant is compared with the one before it.
class Judge {
 public:
  explicit Judge(const Request& request) : request_(request) {}

  // Unless the basis has `grown`, the two differ by their rounding errors alone.
  Verdict judge(const std::function<SmallPlant()>& project, const PlantBasis& basis, bool grown) {
    before_ = std::move(now_);
    grown_ = grown;
    const bool may_end = grown || basis.invariant();
    const std::string failure_before = std::exchange(failure, {});
    std::optional<SmallPlant> plant;
    bool names_mode = false;
    try {
      now_ = std::make_unique<Designer>(plant.emplace(project()), request_);
      if (!before_) return {};
      const double of_optimum = std::max(change_of_optimum(*now_, *before_), kEpsilon);
      const double error = std::max(of_optimum, change_of_open_loop(*now_, *before_));
      if (of_optimum > request_.rtol || !accepts(error)) return {Outcome::inaccurate, error};
      if (grown && basis.can_grow() && !values_resolved(*now_, *before_) &&
          ++refinements_ <= kMostRefinements)
        return {Outcome::unchecked, error};
      const Verdict verdict = judge_controller(error);
      if (verdict.outcome == Outcome::done && !may_end) return {Outcome::unchecked, verdict.error};
      return verdict;
    } catch (const NoDesign& cause) {
      failure = cause.what();
      names_mode = cause.names_mode;
    } catch (const Breakdown& cause) {
      failure = text("the design broke down, as ", cause.what());
    }
    // A basis that is too small may have no design either.
    const auto lasts = [&] {
      const BasisCheck check(plant.value());
      return names_mode ? check.growing_modes_converged() : check.resolves_plant();
    };
    if (plant && may_end && failure == failure_before && unless_it_breaks_down(lasts) == true)
      return {Outcome::no_design};
    return {};
  }

  void forget() {
    now_.reset();
    failure.clear();
  }

  Choice choice;
  std::string failure;  // Of the last small plant, if it had no design.

 private:
  bool accepts(double error) {
    constexpr double kScatter = 4;  // From one sample of the rounding errors to the next.
    if (!grown_) rounding_ = std::max(rounding_, kScatter * error);
    return error <= std::clamp(rounding_, request_.rtol, kRoundingSlack * request_.rtol);
  }

  Verdict judge_controller(double error) {
    const BasisCheck check(now_->small());
    if (!check.resolves_plant()) return {Outcome::unchecked, error};
    choice = now_->choose();
    Controller& controller = choice.controller;
    const StateSpace law{controller.a, controller.b, controller.c, controller.d};
    const FeedbackLoop loop(now_->plant(), law);
    const Figures figures(loop, request_.hinf);
    error = std::max(error, figures.change_from({{before_->plant(), law}, request_.hinf}));
    // No controller does better than the optimum, so the excess is an error of either.
    error = std::max({error, 1 - figures.cost / controller.optimal_cost,
                      (1 - figures.gamma / controller.least_gamma) / kNormSlack});
    if (const double least = controller.least_gamma; request_.hinf && accepts(error))
      error = std::max(error, relative_change(least, before_->least_gamma(least)) / kNormSlack);
    if (choice.refusal.empty() && !loop.system().stable()) error = 1;
    if (!accepts(error)) return {Outcome::inaccurate, error};
    if (!check.resolves_loop(loop, request_.cost, request_.noise, controller.optimal_cost,
                             controller.least_gamma))
      return {Outcome::unchecked, error};

    controller.error_estimate = error;
    controller.cost = figures.cost;
    controller.gamma = figures.gamma;
    controller.optimal_cost = std::min(controller.optimal_cost, figures.cost);
    controller.least_gamma = std::min(controller.least_gamma, figures.gamma);
    controller.modulus_margin = figures.margins.modulus;
    controller.gain_margin = {figures.margins.lower_gain, figures.margins.upper_gain};
    controller.phase_margin = figures.margins.phase;
    if (!request_.hinf && request_.integral.empty() &&
        controller.cost > (1 + 2 * request_.rtol) * controller.open_loop_cost)
      controller.notes.emplace_back("at this order the controller costs more than the open loop");
    if (error > request_.rtol)
      controller.notes.push_back(formatted("rounding leaves the costs an error of %.0e", error));
    return {Outcome::done, error};
  }

  const Request& request_;
  std::unique_ptr<Designer> now_, before_;
  int refinements_ = 0;
  bool grown_ = true;
  double rounding_ = 0;
};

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
  if (verdict.error == kInfinity) return "rounding decides whether the plant has a design";
  return formatted(
      "rounding leaves the design an error of %.1e, and the tolerance is %g. It needs a larger "
      "-dre_rtol",
      verdict.error, rtol);
}

std::string limit_text(const PlantBasis& basis, const Verdict& verdict, double rtol,
                       const std::string& failure) {
  std::string message =
      verdict.outcome == Outcome::unchecked
          ? text("whether the controller stabilises the plant could not be settled with ",
                 basis.size(), " columns")
          : text("the design has not converged with ", basis.size(), " columns",
                 !failure.empty() ? ", on which " + failure
                 : verdict.error < kInfinity
                     ? formatted(": its error is %.1e, and the tolerance %g", verdict.error, rtol)
                     : "",
                 ". It needs a larger -dre_max_columns or -dre_max_it");
  for (const std::string& note : basis.notes(false)) message += "; " + note;
  return message;
}

}  // namespace

// Every other small plant has other rounding errors, so that a comparison shows those too. If the
// error stops falling, two plants on one basis tell whether they are the cause.
Controller converged_controller(MPI_Comm comm, PlantBasis& basis, const Request& request) {
  Judge judge(request);
  Verdict last;
  std::string first_failure;
  int variant = 1, columns_for_check = 0;
  for (bool grows = true;;) {
    if (grows) basis.grow(last.error);
    // The last plant of an invariant basis is the one without added errors.
    if (grows && basis.invariant()) on_root(comm, [&] { judge.forget(); });
    variant = grows && basis.invariant() ? 1 : 1 - variant;
    const auto project = basis.projector(variant);
    const Verdict verdict = from_root(comm, [&] { return judge.judge(project, basis, grows); });
    if (verdict.outcome == Outcome::done) break;
    const std::string failure = agreed(comm, judge.failure);

    const bool rounded = !grows && verdict.outcome == Outcome::inaccurate &&
                         (verdict.error < kInfinity || basis.invariant());
    if (rounded || verdict.outcome == Outcome::no_design) {
      // The model's own coordinates can do worse, and then mislead.
      if (first_failure.empty())
        first_failure = !failure.empty() ? failure : rounding_text(verdict, request.rtol);
      const bool worth_it = rounded || basis.states() <= kLargestAfterFailure;
      if (!worth_it || !basis.restart(kLargestAfterRounding)) throw SolveError(first_failure);
      on_root(comm, [&] { judge.forget(); });
      last = {};
      grows = true;
      continue;
    }
    if (verdict.outcome == Outcome::unchecked && columns_for_check == 0)
      columns_for_check = std::max(kColumnsForCheck, 4 * basis.size());
    if (!basis.invariant() && (!basis.can_grow() || (verdict.outcome == Outcome::unchecked &&
                                                     basis.size() >= columns_for_check)))
      throw SolveError(limit_text(basis, verdict, request.rtol, failure));
    const bool stalls = verdict.outcome == Outcome::inaccurate && verdict.error > last.error / 2 &&
                        verdict.error < kLargestRoundingError;
    if (grows) last = verdict;
    grows = !grows || !(stalls || basis.invariant());
  }

  if (const std::string refusal = agreed(comm, judge.choice.refusal); !refusal.empty())
    throw SolveError(refusal);
  Controller controller = std::move(judge.choice.controller);
  broadcast(comm, controller);
  for (std::string& note : basis.notes(true)) controller.notes.push_back(std::move(note));
  return controller;
}

}  // namespace pdre
