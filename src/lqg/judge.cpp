#include "lqg/judge.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"

namespace pdre {
namespace {

// A characteristic value that is kept should change by less. That takes up to so many more bases.
constexpr double kResolvedValue = 0.01, kFaintValue = 1e-9;
constexpr int kMostRefinements = 2;
// Figures of a loop, unlike the optimum, depend on the damping of single modes. If rounding is
// shown to keep them from the tolerance, they may miss it by this factor: 4 on a stiff beam.
constexpr double kRoundingSlack = 100;
constexpr double kScatter = 4;  // From one sample of the rounding errors to the next.
// A design takes about half a second at this size, and ten times as long as the check of its basis.
constexpr int kLargestCheapDesign = 200;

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

}  // namespace

// A basis that is too small may have no design either. Rounding errors may show a hidden mode in
// every other plant.
Verdict Judge::judge(const std::function<SmallPlant()>& project, bool grown) {
  before_ = std::move(now_);
  grown_ = grown;
  std::optional<SmallPlant> earlier = std::exchange(skipped_, std::nullopt);
  bool resolves_plant = false, modes_converged = false;
  const auto failed = [&](std::string cause, bool is_real) {
    const bool lasts = (grown || basis_.invariant()) && cause == failure_;
    failure_ = std::move(cause);
    return Verdict{lasts && is_real ? Outcome::no_design : Outcome::inaccurate};
  };
  try {
    const SmallPlant plant = project();
    const BasisCheck check(plant);
    resolves_plant = check.resolves_plant();
    modes_converged = check.growing_modes_converged();
    if (!resolves_plant && basis_.size() > kLargestCheapDesign && failure_.empty()) {
      skipped_ = plant;
      return {};
    }
    now_ = std::make_unique<Designer>(plant, request_);
    if (earlier) before_ = std::make_unique<Designer>(*earlier, request_);
    if (!before_) return {};
    Verdict verdict = compare(check, resolves_plant);
    verdict.resolves_plant = resolves_plant;
    failure_.clear();
    return verdict;
  } catch (const NoDesign& cause) {
    return failed(cause.what(), cause.names_mode ? modes_converged : resolves_plant);
  } catch (const Breakdown& cause) {
    return failed(text("the design broke down, as ", cause.what()), resolves_plant);
  }
}

void Judge::forget() {
  now_.reset();
  skipped_.reset();
  failure_.clear();
}

Verdict Judge::compare(const BasisCheck& check, bool resolves_plant) {
  const double of_optimum = std::max(change_of_optimum(*now_, *before_), kEpsilon);
  // The controller does not depend on the cost without it, whose digits go with the least damping.
  constexpr double kTwoDigits = 0.01;
  const double of_open_loop = change_of_open_loop(*now_, *before_);
  if (!grown_) open_loop_rounding_ = std::max(open_loop_rounding_, kScatter * of_open_loop);
  const bool rounded = of_open_loop <= std::min(open_loop_rounding_, kTwoDigits);
  const double error = std::max(of_optimum, rounded ? 0 : of_open_loop);
  if (of_optimum > request_.rtol || !accepts(error)) return {Outcome::inaccurate, error};
  if (!resolves_plant || (grown_ && basis_.can_grow() && !values_resolved(*now_, *before_) &&
                          ++refinements_ <= kMostRefinements))
    return {Outcome::unchecked, error};
  Verdict verdict = judge_controller(check, error);
  if (verdict.outcome == Outcome::done && !grown_ && !basis_.invariant())
    verdict.outcome = Outcome::unchecked;
  if (rounded && open_loop_rounding_ > std::max(verdict.error, request_.rtol)) {
    choice_.controller.notes.push_back(formatted(
        "rounding leaves the cost of the open loop an error of %.0e", open_loop_rounding_));
  }
  return verdict;
}

bool Judge::accepts(double error) {
  if (!grown_) rounding_ = std::max(rounding_, kScatter * error);
  return error <= std::clamp(rounding_, request_.rtol, kRoundingSlack * request_.rtol);
}

Verdict Judge::judge_controller(const BasisCheck& check, double error) {
  choice_ = now_->choose();
  Controller& controller = choice_.controller;
  const StateSpace law{controller.a, controller.b, controller.c, controller.d};
  const FeedbackLoop loop(now_->plant(), law);
  const Figures figures(loop, request_.hinf);
  error = std::max(error, figures.change_from({{before_->plant(), law}, request_.hinf}));
  // No controller does better than the optimum, so the excess is an error of either.
  error = std::max({error, 1 - figures.cost / controller.optimal_cost,
                    (1 - figures.gamma / controller.least_gamma) / kNormSlack});
  if (const double least = controller.least_gamma; request_.hinf && accepts(error))
    error = std::max(error, relative_change(least, before_->least_gamma(least)) / kNormSlack);
  if (choice_.refusal.empty()) {
    if (!loop.system().stable()) error = 1;
    error = std::max(error, (figures.gamma / request_.gamma.value_or(kInfinity) - 1) / kNormSlack);
  }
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

}  // namespace pdre
