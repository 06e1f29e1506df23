#include "krylov/pole_rule.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "dense/algebra.hpp"

namespace pdre {
namespace {

// A solve with a worse condition number leaves too few digits of the other directions.
constexpr double kNearlySingular = 1e-10;

// Two digits make the poles, and with them the basis, the same on any number of ranks.
double rounded(double pole) {
  const double unit = std::pow(10.0, std::floor(std::log10(pole)) - 1);
  return std::round(pole / unit) * unit;
}

// The paper's basis: a step is a product and a solve.
class ExtendedPoles : public PoleRule {
 public:
  ExtendedPoles(PoleState state, PoleFacts facts, bool unshifted)
      : PoleRule(std::move(state), std::move(facts)) {
    if (!state_.poles.empty()) return;
    const bool regular = unshifted && facts_.slowest_rate() > kNearlySingular * facts_.fastest_rate;
    state_.poles = {regular ? 0 : least_shift(1)};
    if (regular || !unshifted) return;
    note_ = text("A is singular or nearly so: the extended basis solves with A - ", pole(), " E");
  }

  Batch next(int /*most_steps*/) const override { return {{pole(), kInfinity}, 1}; }
  std::string description() const override {
    return pole() != 0 ? text("extended basis, shift ", pole()) : "extended basis";
  }

 private:
  double pole() const { return state_.poles.front(); }
};

// A step with the pole σ cuts the error at the rate λ by |√σ − √λ|/(√σ + √λ), which depends on σ/λ
// alone. So the poles are spread evenly in the logarithm of the rates that matter.
class SpreadPoles : public PoleRule {
 public:
  using PoleRule::PoleRule;

  // Until there are Ritz values, the spectrum is taken to be at least as wide as that of a 2D mesh:
  // there a wrong guess would waste the dearest factorizations.
  virtual void guess() {
    const double slowest = std::fmin(facts_.fastest_rate / facts_.rows, facts_.slow_rate());
    state_.poles = spread(beyond_first_modes(slowest), facts_.fastest_rate);
  }

  // After 2, 4, 8, … rounds, so the eigenvalues cost little. Three Ritz values need some columns.
  void adapt(int columns, const std::function<std::vector<double>()>& ritz_rates) override {
    constexpr int kLeastColumns = 9, kMostColumns = 300;
    const int rounds = state_.steps / static_cast<int>(state_.poles.size());
    if (rounds < 2 || (rounds & (rounds - 1)) != 0 || columns < kLeastColumns ||
        columns > kMostColumns)
      return;
    const std::vector<double> rates = ritz_rates();
    const double slowest = std::clamp(beyond_first_modes(rates[0]), rates[2] / kIsolated, rates[2]);
    std::vector<double> poles = spread(slowest, fastest(rates));
    // The rate of convergence goes with the root of a pole, so a near one is not worth a new
    // factorization.
    constexpr double kNear = 6;
    bool all_served = poles.size() >= state_.poles.size() - 1;
    for (double& pole : poles) {
      const auto distance = [&](double old) {
        return std::abs(std::log(facts_.axis.rate(old) / facts_.axis.rate(pole)));
      };
      const double nearest = std::ranges::min(state_.poles, {}, distance);
      all_served &= distance(nearest) < std::log(kNear);
      if (distance(nearest) < std::log(kNear / 2)) pole = nearest;
    }
    if (all_served) return;
    poles.erase(std::unique(poles.begin(), poles.end()), poles.end());
    state_.poles = std::move(poles);
  }

 protected:
  // One or two isolated modes are soon in the basis, and hardly count.
  static constexpr double kIsolated = 30;

  // A wide block finds the first few modes at once, so the poles serve the rates above them. That
  // saved 10 to 20 % of the columns on the rail and on convdiff2d. A narrow range keeps its width,
  // since poles close together cost the recurrence digits.
  double beyond_first_modes(double slowest) const {
    constexpr double kNarrowRange = 100;
    const int modes = facts_.full_rank_data ? 1 : std::clamp(2 * facts_.block_size - 3, 1, 6);
    return std::min(modes * slowest, std::max(slowest, facts_.fastest_rate / kNarrowRange));
  }

  virtual double fastest(const std::vector<double>& /*ritz_rates*/) const {
    return facts_.fastest_rate;
  }
  virtual double pole_at(double rate) const { return rate; }

  std::vector<double> spread(double slowest, double fastest) const {
    slowest = std::max(slowest, least_shift(1));
    const double range = std::max(fastest / slowest, 1.0);
    // Poles about this factor apart gave the least time on the rail and on convdiff2d with blocks
    // of four. The wider the blocks, the sooner the steps that a pole saves pay for its
    // factorization. Large factorizations cost more time, and above all more memory, than the
    // columns they save.
    constexpr double kSpacing = 90, kLargeModel = 1e5;
    const double spacing = kSpacing * std::clamp(4.0 / facts_.block_size, 0.3, 1.0) *
                           std::clamp(facts_.rows / kLargeModel, 1.0, 10.0);
    const int wanted = static_cast<int>(std::lround(0.2 + std::log(range) / std::log(spacing)));
    const int count = std::min(range < kSpacing / 6 ? 1 : std::max(wanted, 2), facts_.most_poles);
    // The middle of each stretch would be 1/2. These did best on the same models.
    const double offset = count > 2 ? 0.42 : 0.55;
    std::vector<double> poles(count);
    for (int j = 0; j < count; ++j)
      poles[j] = pole_at(rounded(slowest * std::pow(range, (j + offset) / count)));
    poles.erase(std::unique(poles.begin(), poles.end()), poles.end());
    return poles;
  }
};

// The same for the rates of TimeAxis. Modes near −1 have the highest, and last as long as those
// near 1, so both ends of the range come from the Ritz values.
class DiscretePoles : public SpreadPoles {
 public:
  using SpreadPoles::SpreadPoles;

  void guess() override {
    state_.poles = spread(std::fmin(facts_.slow_rate(), kOfProduct), kOfProduct);
  }

 private:
  static constexpr double kOfProduct = 2;

  double fastest(const std::vector<double>& rates) const override {
    return std::min({rates.back(), kIsolated * rates[rates.size() - 3],
                     kOfProduct * kOfProduct / least_shift(1)});
  }

  // A product takes no factorization.
  double pole_at(double rate) const override {
    constexpr double kNear = 4;
    return rate > kOfProduct / kNear && rate < kOfProduct * kNear ? kInfinity
                                                                  : facts_.axis.pole(rate);
  }
};

// No real pole cuts the error of an undamped mode at a steady rate, so the modes are found one by
// one, and several poles would each find the same. Overdamped modes far above them get their own,
// if the data lie in them, or if the first moments count, of which they are a large part.
class WavePoles : public PoleRule {
 public:
  WavePoles(PoleState state, PoleFacts facts, bool first_moments)
      : PoleRule(std::move(state), std::move(facts)) {
    // On cantilevers and beams, a pole above this multiple of the lowest frequency gains nothing.
    constexpr double kFarAbove = 100;
    if (!state_.poles.empty()) return;
    const auto [lowest, highest] = facts_.band;
    const double middle = std::min(std::sqrt(lowest * highest), kFarAbove * lowest);
    state_.poles = {rounded(std::max(middle, 1 / facts_.horizon))};
    // On strings and membranes with a weight on a region this one saved half the time or more.
    if (facts_.full_rank_data && highest > middle && facts_.most_poles > 1)
      state_.poles.push_back(rounded(2 * std::max(highest, state_.poles[0])));
    // The filters of those models, whose noise is a point force, took the fewest columns so.
    constexpr double kFirstAbove = 3, kSpacing = 300;
    const double first = std::max(kFirstAbove * highest, 10 * state_.poles.back());
    const double range = facts_.fastest_rate / kFirstAbove / first;
    const int room = facts_.most_poles - static_cast<int>(state_.poles.size());
    if (range < 1 || room == 0 || !(first_moments || facts_.initial_decay() > highest)) return;
    const int gaps =
        std::min(static_cast<int>(std::lround(std::log(range) / std::log(kSpacing))), room - 1);
    for (int j = 0; j <= gaps; ++j)
      state_.poles.push_back(rounded(first * std::pow(range, j / std::max<double>(gaps, 1))));
  }
};

}  // namespace

PoleRule::PoleRule(PoleState state, PoleFacts facts)
    : state_(std::move(state)), facts_(std::move(facts)) {
  state_.position %= repeats() * std::max(static_cast<int>(state_.poles.size()), 1);
}

// With more poles than factorizations, each is used several times in a row.
int PoleRule::repeats() const { return std::ssize(state_.poles) > facts_.most_poles ? 4 : 1; }

PoleRule::Batch PoleRule::next(int most_steps) const {
  if (repeats() > 1) return {{state_.poles.at(state_.position / repeats())}, 1};
  Batch batch{{}, 0};
  for (int i = state_.position; i < std::ssize(state_.poles) && batch.steps < most_steps; ++i) {
    if (std::ranges::count(batch.poles, state_.poles[i]) > 0) break;
    batch.poles.push_back(state_.poles[i]);
    ++batch.steps;
  }
  return batch;
}

void PoleRule::advance(const Batch& batch) {
  state_.steps += batch.steps;
  state_.position =
      (state_.position + batch.steps) % (repeats() * static_cast<int>(state_.poles.size()));
}

double PoleRule::least_shift(double multiple) const {
  return rounded(std::max(multiple / facts_.horizon, 10 * kNearlySingular * facts_.fastest_rate));
}

bool PoleRule::move_aside(double pole, int attempt, double norm) {
  if (attempt == kMostMoves) return false;
  // A chain of integrators has no rate to speak of, and is singular far from its eigenvalue.
  const double least = attempt < 2 ? least_shift(1) : 1e-3 * norm;
  const double further = facts_.axis.rate_further_out(pole, attempt == 0 ? 1.3 : 10);
  const double moved = facts_.axis.pole(rounded(std::max(further, least)));
  note_ = text("A - ", pole, " E is singular or nearly so: the pole was moved to ", moved);
  std::ranges::replace(state_.poles, pole, moved);
  return true;
}

std::string PoleRule::description() const {
  if (state_.basis == Basis::polynomial) return "polynomial basis";
  std::string list;
  for (const double pole : state_.poles) list += text(list.empty() ? "" : ", ", pole);
  return text("rational basis, ", state_.poles.size() == 1 ? "pole " : "poles ", list);
}

namespace {

// While the fastest rate times the horizon is below this, one factorization is enough.
constexpr double kMildStiffness = 100;

}  // namespace

Basis basis_for(const Options& options, const PoleFacts& facts) {
  if (!options.poles.empty()) return Basis::rational;
  if (options.basis != Basis::automatic) return options.basis;
  // So many products hold all of a discrete solution, and cost less than a factorization.
  constexpr double kFewColumns = 300;
  if (facts.axis.discrete)
    return (facts.horizon + 2) * facts.block_size <= kFewColumns ? Basis::polynomial
                                                                 : Basis::rational;
  const bool mild = facts.fastest_rate * facts.horizon < kMildStiffness || facts.most_poles == 1;
  return mild && facts.products_are_safe && !(facts.band.first > 0 && facts.most_poles == 1)
             ? Basis::extended
             : Basis::rational;
}

std::unique_ptr<PoleRule> make_pole_rule(const Options& options, const PoleFacts& facts,
                                         PoleState saved) {
  const bool automatic = options.basis == Basis::automatic;
  // A much longer horizon brings slower modes into play.
  const bool continues =
      !saved.poles.empty() && (automatic || options.basis == saved.basis) &&
      facts.horizon <= (facts.axis.discrete ? 2 : kMildStiffness) * saved.horizon;
  if (!options.poles.empty()) {
    saved = {Basis::rational, options.poles, saved.steps};
  } else if (!continues) {
    saved = {basis_for(options, facts), {}, saved.steps};
  }
  saved.fastest_rate = facts.fastest_rate;
  saved.horizon = facts.horizon;
  if (saved.basis == Basis::polynomial) saved.poles = {kInfinity};
  // The paper's pole, 0, is the worst for a discrete model, whose slow modes lie at 1.
  if (saved.basis == Basis::extended && facts.axis.discrete && saved.poles.empty())
    saved.poles = {1 + std::max(1 / facts.horizon, 1e-6)};
  if (saved.basis == Basis::extended)
    return std::make_unique<ExtendedPoles>(saved, facts, !automatic);
  if (saved.basis == Basis::rational && options.poles.empty()) {
    if (facts.band.first < facts.band.second) {
      // High poles would bring in the ringing modes, whose rounding errors never decay.
      const bool first_moments =
          options.all_times && facts.horizon < kInfinity && facts.axis.period == 0 && !facts.rings;
      return std::make_unique<WavePoles>(saved, facts, first_moments);
    }
    std::unique_ptr<SpreadPoles> rule = facts.axis.discrete
                                            ? std::make_unique<DiscretePoles>(saved, facts)
                                            : std::make_unique<SpreadPoles>(saved, facts);
    if (saved.poles.empty()) rule->guess();
    return rule;
  }
  return std::make_unique<PoleRule>(saved, facts);
}

}  // namespace pdre
