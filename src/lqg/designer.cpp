#include "lqg/designer.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "core/text.hpp"

namespace pdre {
namespace {

// Where LQG balancing applies, its bound on the error is worth this share of the cost.
constexpr double kPreference = 0.01;
constexpr double kUsualAim = 1.1;
// The aim is relative to the least γ, which therefore needs some digits at any tolerance.
constexpr double kLoosestSearch = 1e-3;
// Truncation raises the norm, so a controller for a smaller γ may reach the aim in its place. One
// for a larger γ has lower gains, and may need fewer states. In units of the aim above the least γ.
constexpr std::array kDesignLevels{1.0, 0.5, 0.2, 3.0, 10.0};
// The shares of the tolerance that are tried for the plant on which γ is sought.
constexpr std::array kCompressionShares{3e-2, 3e-6};
// The square of a mode's growth in a period, times ε. The costs of a rod erred by 400 times that.
constexpr double kHopelessRounding = 1e-4;

struct Candidate {
  StateSpace controller = {};
  double score = kInfinity;  // Its cost or norm.
  double growth_rate = kInfinity;

  int order() const { return controller.a.rows(); }
};

// The best controller that has been found of at most this order.
using Reduction = std::function<Candidate(int order)>;

std::string instability_text(const Candidate& candidate) {
  return formatted(
      "the controller of order %d does not stabilise the plant: the loop has an eigenvalue with "
      "the real part %.3g%s",
      candidate.order(), candidate.growth_rate,
      candidate.growth_rate < 0 ? ", which rounding cannot tell from 0" : "");
}

// One whose score is within the limit: upwards from an order in steps of a tenth, and then down.
std::optional<Candidate> another_order(const Reduction& reduce, int failed, int lowest,
                                       double limit) {
  const auto step = [](int order) { return std::max(1, order / 10); };
  for (int order = failed;;) {
    Candidate higher = reduce(order += step(order));
    if (higher.score < limit) return higher;
    if (higher.order() < order) break;
  }
  for (int order = failed - step(failed); order >= lowest; order -= step(order)) {
    if (Candidate lower = reduce(order); lower.score < limit) return lower;
  }
  return std::nullopt;
}

// If none stabilises, the first way gives the one that is described.
void consider(Candidate& best, const WeightedPlant& plant, StateSpace controller,
              const std::function<double(const FeedbackLoop&)>& score) {
  const auto loop = unless_it_breaks_down([&] { return FeedbackLoop(plant, controller); });
  if (!loop) return;
  const double own = score(*loop);
  if (own < best.score || best.growth_rate == kInfinity)
    best = {std::move(controller), own, loop->system().growth_rate()};
}

Choice choice_of(const Candidate& candidate, std::string refusal = {}) {
  if (candidate.growth_rate == kInfinity) throw Breakdown("the closed loop overflows");
  const auto& [a, b, c, d] = candidate.controller;
  return {{a, b, c, d}, std::move(refusal)};
}

// For an order that was asked for and has failed.
Choice refusal(const std::string& failure, const Candidate& failed,
               const std::optional<Candidate>& other) {
  if (other) return choice_of(*other, text(failure, ". Order ", other->order(), " does"));
  return choice_of(failed, failure +
                               ". No order was found that does. A singular Q or process noise "
                               "hides states from the balancing, and a badly conditioned plant "
                               "loses them to rounding");
}

// Those of the loop's poles, but no two within a tenth.
std::vector<double> pole_frequencies(const FeedbackLoop& loop) {
  std::vector<double> all, spread;
  for (const auto value : loop.system().modes().values()) all.push_back(std::abs(value));
  std::ranges::sort(all);
  for (const double frequency : all) {
    if (spread.empty() || frequency > 1.1 * spread.back()) spread.push_back(frequency);
  }
  return spread;
}

// A sample must resolve the rest of the state beside the mode that grows most.
void check_period(double growth_rate, double period) {
  if (std::exp(2 * growth_rate * period) * kEpsilon < kHopelessRounding) return;
  throw NoDesign(formatted("the sample time %g is too long for the mode that grows at the rate "
                           "%.3g. Try one below %.2g",
                           period, growth_rate, 1 / growth_rate),
                 true);
}

StateSpace no_controller(const WeightedPlant& plant) {
  const int inputs = plant.bu.cols(), sensors = plant.cy.rows();
  return {Matrix(), Matrix(0, sensors), Matrix(inputs, 0), Matrix(inputs, sensors)};
}

}  // namespace

Designer::Designer(const SmallPlant& plant, const Request& request)
    : request_(request),
      model_(plant.model),
      plant_(weighted(model_, request.cost, request.noise, plant.time)) {
  const FeedbackLoop open_loop(plant_, no_controller(plant_));
  open_loop_cost_ = open_loop.cost();
  if (request.period > 0) {
    check_period(open_loop.system().growth_rate(), request.period);
    plant_ = sampled(plant_, request.period);
  }
  optimal_ = lqg_synthesis(plant_);
  values_ = balanced(optimal_.x, optimal_.p).values;
  integrators_ = integrators_for(plant_, request.integral, request.integral_root);
  if (integrators_.count() > 0)
    with_integrators_ = integral_synthesis(plant_, integrators_, optimal_);
}

double Designer::truncation_error(int kept) const {
  double sum = 0;
  for (auto i = std::ssize(values_) - 1; i >= kept; --i)
    sum += 2 * values_[i] / std::hypot(1, values_[i]);
  return sum;
}

int Designer::wanted_values() const {
  if (request_.order) return *request_.order - integrators_.count();
  int kept = 1;
  while (truncation_error(kept) > request_.tolerance.value_or(kInfinity)) ++kept;
  return kept;
}

Choice Designer::lqg_choice() const {
  const ReducibleController full(with_integrators_ ? *with_integrators_ : optimal_, optimal_,
                                 integrators_);
  const Reduction reduce = [&](int order) {
    Candidate by_riccati, best;
    for (int way = 0; way < ReducibleController::kWays; ++way) {
      consider(best, plant_, full.truncated(way, order), &FeedbackLoop::cost);
      if (way == 0) by_riccati = best;
    }
    // A tolerance is on the truncation error, which is that of the first way.
    const double allowed = request_.tolerance ? kInfinity : (1 + kPreference) * best.score;
    return request_.shared_ports && by_riccati.score < allowed ? by_riccati : best;
  };
  const Candidate wanted = reduce(wanted_values() + integrators_.count());
  if (wanted.score < kInfinity) return choice_of(wanted);
  const std::optional<Candidate> other =
      another_order(reduce, wanted.order(), std::max(integrators_.count(), 1), kInfinity);
  // States beyond those of a controller that is as good as any are rounding errors.
  if (other && other->order() < wanted.order() && other->score <= (1 + kPreference) * optimal_.cost)
    return choice_of(*other);
  if (!other || !request_.tolerance || other->order() < wanted.order())
    return refusal(instability_text(wanted), wanted, other);
  Choice choice = choice_of(*other);
  choice.controller.notes = {
      text("order ", wanted.order(), " meets the tolerance, but does not stabilise")};
  return choice;
}

// A loop with small margins needs more states than its norm suggests. The LQG controller shows
// that.
WeightedPlant Designer::in_unit(double gamma) const {
  WeightedPlant whole = plant_;
  for (Matrix* to_z : {&whole.cz, &whole.dzw, &whole.dzu}) scale(*to_z, 1 / gamma);
  const BalancedStates states = coprime_balancing(whole, optimal_);
  for (const double share : kCompressionShares) {
    WeightedPlant plant = compressed(whole, states, share * request_.rtol);
    const auto change = [&] {
      const StateSpace trial = lqg_synthesis(plant).controller();
      return FeedbackLoop(plant, trial).peak_gain() / FeedbackLoop(whole, trial).peak_gain() - 1;
    };
    if (std::abs(unless_it_breaks_down(change).value_or(1)) <= kNormSlack * request_.rtol)
      return plant;
  }
  return whole;
}

double Designer::least_gamma(double guess) const {
  if (guess == 0) return FeedbackLoop(plant_, optimal_.controller()).peak_gain();
  const double rtol = std::min(request_.rtol, kLoosestSearch);
  return guess * least_gamma_of(in_unit(guess), rtol, rtol);
}

Choice Designer::hinf_choice() const {
  // The norm with the LQG controller bounds the least, and is the unit of the search.
  const FeedbackLoop lqg_loop(plant_, optimal_.controller());
  double unit = lqg_loop.peak_gain();
  if (unit == kInfinity) throw Breakdown("rounding has made the optimal loop unstable");
  if (unit == 0) {
    Choice choice = choice_of({no_controller(plant_), 0, 0});
    choice.controller.least_gamma = 0;
    return choice;
  }
  constexpr double kFirstStep = 0.25, kFarBelow = 0.1;
  const double rtol = std::min(request_.rtol, kLoosestSearch);
  WeightedPlant plant = in_unit(unit);
  double least = least_gamma_of(plant, rtol, kFirstStep);
  if (least < kFarBelow) {
    plant = in_unit(unit *= least);
    least = least_gamma_of(plant, rtol, rtol);
  }
  const bool too_small = request_.gamma && *request_.gamma < least * unit;
  const double aim = request_.gamma && !too_small ? *request_.gamma / unit : kUsualAim * least;
  const double limit = aim * (1 + request_.rtol);

  std::vector<std::optional<ReducibleController>> levels;
  const PlantSamples samples(plant, pole_frequencies(lqg_loop));
  // A controller whose norm is above `useful` may be given an infinite score.
  const auto reduce = [&](int order, double useful) {
    Candidate best;
    for (std::size_t i = 0; i < kDesignLevels.size() && !(best.score < limit); ++i) {
      if (i == levels.size()) {
        const auto central = hinf_synthesis(plant, least + kDesignLevels[i] * (aim - least));
        levels.push_back(!central ? std::nullopt : unless_it_breaks_down([&] {
          return ReducibleController(*central, *central, integrators_);
        }));
      }
      for (int way = 0; levels[i] && way < ReducibleController::kWays; ++way) {
        StateSpace controller = levels[i].value().truncated(way, order);
        const double enough = std::min(useful, best.score);
        const auto is_ruled_out = [&] { return samples.exceed(controller, enough); };
        if (!unless_it_breaks_down(is_ruled_out).value_or(false)) {
          consider(best, plant, std::move(controller),
                   [&](const FeedbackLoop& loop) { return loop.peak_gain(enough); });
        } else if (best.growth_rate == kInfinity) {
          best.controller = std::move(controller);
        }
      }
    }
    return best;
  };

  const auto chosen = [&] {
    const Candidate wanted =
        reduce(too_small ? plant.size() : request_.order.value_or(1), kInfinity);
    if (too_small) {
      return choice_of(wanted, formatted("gamma %g is too small: the least that any controller "
                                         "reaches is %.6g",
                                         *request_.gamma, least * unit));
    }
    if (wanted.score < limit) return choice_of(wanted);
    const std::string missed =
        formatted("the controller of order %d reaches gamma %.6g, and not %.6g", wanted.order(),
                  wanted.score * unit, aim * unit);
    const bool stable = wanted.score < kInfinity, binding = request_.gamma || !request_.order;
    if (stable && !binding) {
      Choice choice = choice_of(wanted);
      choice.controller.notes = {missed + ", which takes a higher order"};
      return choice;
    }
    const double useful = binding ? limit : kInfinity;
    const auto other =
        another_order([&](int order) { return reduce(order, useful); }, wanted.order(), 1, useful);
    if (other && !request_.order) return choice_of(*other);
    return refusal(stable ? missed : instability_text(wanted), wanted, other);
  };
  Choice choice = chosen();
  choice.controller.least_gamma = least * unit;
  return choice;
}

Choice Designer::choose() const {
  Choice choice = request_.hinf ? hinf_choice() : lqg_choice();
  Controller& controller = choice.controller;
  const int order = controller.a.rows();
  if (order < request_.order.value_or(0)) {
    controller.notes.push_back(text("the order is ", order, " and not ", *request_.order,
                                    ", since the solves resolve no more characteristic values"));
  }
  controller.characteristic_values = values_;
  controller.truncation_error = truncation_error(order - integrators_.count());
  controller.sample_time = request_.period;
  controller.optimal_cost = optimal_.cost;
  controller.open_loop_cost = open_loop_cost_;
  controller.plant = model_;
  return choice;
}

}  // namespace pdre
