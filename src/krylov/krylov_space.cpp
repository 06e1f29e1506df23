#include "krylov/krylov_space.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/rates.hpp"

namespace pdre {
namespace {

// A step leaves the slow rates an error of ε times its pole, as far as its block still has a part
// in their modes. This ratio of two poles costs five digits.
constexpr double kSafeRange = 1e5;

PoleFacts completed(PoleFacts facts, const Growth& growth, Operator& pencil) {
  facts.rows = static_cast<double>(pencil.layout().size());
  facts.block_size = std::max(growth.width(), 1);
  facts.slowest_rate = [&pencil] { return slowest_rate(pencil); };
  facts.slow_rate = [&pencil, axis = facts.axis] { return axis.rate(uniform_quotient(pencil)); };
  facts.initial_decay = [&pencil, &growth] {
    const Block start = growth.basis().columns().block(0, growth.width());
    Matrix rates = dot(pencil.inner_product().weighted(start), pencil.apply(start));
    symmetrize(rates);
    return agreed(start.comm(), norm1(rates));
  };
  facts.band = pencil.oscillation_band();
  return facts;
}

}  // namespace

double typical_rate(Operator& pencil, const OrthonormalBasis& basis) {
  const int count = std::min(basis.size(), 4);
  const Block last = basis.columns().block(basis.size() - count, count);
  const Block image = pencil.apply(last);
  return agreed(last.comm(), std::sqrt(norm(dot(image, pencil.inner_product().weighted(image)))));
}

KrylovSpace::KrylovSpace(Growth& growth, Operator& pencil, const Options& options, PoleFacts facts,
                         const PoleState& poles, const Status& status)
    : growth_(growth),
      pencil_(pencil),
      options_(options),
      facts_(completed(std::move(facts), growth, pencil)),
      poles_(make_pole_rule(options, facts_, poles)),
      status_(status),
      capacity_(pencil.layout(), shape()) {
  if (basis().size() > width() || invariant()) return;
  if (width() >= kWideBlock && 2 * width() > options.max_columns &&
      options.max_columns < facts_.rows)
    refuse_first_block(width(), options);
  if (capacity_.columns() < std::min<double>(2 * width(), facts_.rows))
    capacity_.refuse(2 * width());
}

BasisCapacity::Basis KrylovSpace::shape() const {
  const auto poles = static_cast<int>(poles_->next(facts_.most_poles).poles.size());
  return {basis().size(), poles * width()};
}

// How many steps are sure to stay within so many columns. No pole adds more than a block.
int KrylovSpace::steps_within(int columns, int taken) const {
  if (columns >= pencil_.layout().size()) return std::numeric_limits<int>::max();
  const auto poles = static_cast<int>(poles_->next(1).poles.size());
  return std::max(columns - taken, 0) / std::max(poles * width(), 1);
}

int KrylovSpace::steps_left() const {
  const int fitting = std::min(steps_within(options_.max_columns, size()),
                               steps_within(capacity_.columns(), basis().size()));
  if (options_.max_it == 0) return fitting;
  return std::min(fitting, options_.max_it - (iterations() - status_.lost_iterations));
}

// The weight of a new column in X is about the error that is left, so its own error may be as much
// larger (Simoncini and Szyld, SIAM J. Sci. Comput. 25, 2003).
double KrylovSpace::solve_rtol() const {
  constexpr double kShare = 3e-3, kTightest = 1e-14, kLoosest = 1e-4;
  if (status_.full_accuracy) return kTightest;
  if (options_.stop == Stop::residual) return 0;
  return std::clamp(kShare * std::min(options_.rtol, 1e-6) / status_.error_left, kTightest,
                    kLoosest);
}

double KrylovSpace::lowest_pole_rate() const {
  double least = facts_.fastest_rate;
  for (const double pole : poles_->state().poles) least = std::min(least, facts_.axis.rate(pole));
  return least;
}

bool KrylovSpace::can_be_more_accurate(double solve_error) const {
  const bool chooses_poles = options_.poles.empty() && poles_->state().basis == Basis::rational;
  return !status_.full_accuracy &&
         (solve_error > 1e-13 ||
          (chooses_poles && status_.first_pole_rate > kSafeRange * lowest_pole_rate()));
}

// A dissipative model amplifies by no more than one over the distance from the pole to the stable
// modes. What a solve adds beyond that, as beside a chain of integrators, it takes from the digits
// of all other directions.
std::function<double(double)> most_amplification(const TimeAxis& axis) {
  constexpr double kMostLoss = 1e4;
  return [axis](double pole) { return kMostLoss / axis.clearance(pole); };
}

// A block's part in the slow modes falls by more than half in each round, so poles beyond the safe
// range have only to wait.
std::vector<double> KrylovSpace::safe_among(std::vector<double> poles) const {
  const PoleState& rule = poles_->state();
  if (!options_.poles.empty() || rule.basis != Basis::rational || facts_.axis.discrete)
    return poles;
  const double rounds = static_cast<double>(rule.steps) / static_cast<double>(rule.poles.size());
  const double highest = kSafeRange * lowest_pole_rate() * std::exp2(rounds);
  const double lowest = std::ranges::min(poles);
  std::erase_if(poles, [&](double pole) { return pole > std::max(highest, lowest); });
  return poles;
}

std::vector<int> KrylovSpace::take(Round round) {
  if (!status_.in_turn || poles_->state().basis != Basis::rational) return growth_.expand(round);
  std::vector<double> poles = round.poles;
  std::ranges::sort(poles, std::greater());
  std::vector<int> sizes;
  for (const double pole : poles) {
    round.poles = {pole};
    sizes.push_back(growth_.expand(round).back());
  }
  return sizes;
}

std::vector<int> KrylovSpace::expand() {
  for (int attempt = 0;; ++attempt) {
    const PoleRule::Batch batch = poles_->next(std::max(steps_left(), 1));
    const std::vector<double> poles = safe_among(batch.poles);
    const bool may_move = options_.poles.empty() && attempt < PoleRule::kMostMoves;
    try {
      std::vector<int> sizes =
          take({poles, solve_rtol(), status_.error_left,
                std::max(1 / facts_.horizon, 1e-2 * lowest_pole_rate()), iterations() / batch.steps,
                may_move ? most_amplification(facts_.axis) : nullptr});
      if (status_.first_pole_rate == 0)
        status_.first_pole_rate = facts_.axis.rate(std::ranges::max(poles));
      poles_->advance(batch);
      if (batch.poles == std::vector{kInfinity} && poles_->state().basis == Basis::polynomial)
        ++status_.products;
      sizes.insert(sizes.begin(), batch.poles.size() - poles.size(), sizes.front());
      sizes.erase(sizes.begin(), sizes.end() - batch.steps);
      return sizes;
    } catch (const SingularPole& singular) {
      if (!poles_->move_aside(singular.pole, attempt, typical_rate(pencil_, basis()))) throw;
    }
  }
}

std::vector<int> KrylovSpace::expand_or_give_up_solves() {
  const bool automatic = options_.basis == Basis::automatic && options_.poles.empty();
  try {
    return expand();
  } catch (const NoShiftedSolver& error) {
    if (!automatic) throw;
    why_polynomial_ = error.what();
  } catch (const SolveError& error) {
    if (!automatic || !pencil_.solves_without_preconditioner()) throw;
    why_polynomial_ = error.what();
  }
  poles_ = make_pole_rule({.basis = Basis::polynomial}, facts_, poles_->state());
  return expand();
}

std::vector<int> KrylovSpace::grow() {
  std::vector<int> sizes;
  try {
    sizes = expand_or_give_up_solves();
  } catch (const OutOfMemory& error) {
    if (basis().size() <= width()) throw;
    why_no_memory_ = error.what();
    capacity_.exhaust(basis().size());
    return {};
  }
  status_.iterations += static_cast<int>(sizes.size());
  if (poles_->between_rounds() && !whole()) adapt_poles();
  capacity_.update(shape());
  return sizes;
}

void KrylovSpace::adapt_poles() {
  const std::vector<double> before = poles_->state().poles;
  poles_->adapt(size(), [&] {
    return from_root(pencil_.layout().comm(), [&] {
      std::vector<double> rates;
      for (const auto value : growth_.ritz_values()) rates.push_back(facts_.axis.rate(value));
      std::ranges::sort(rates);
      return rates;
    });
  });
  for (const double pole : before) {
    if (std::ranges::count(poles_->state().poles, pole) == 0) pencil_.retire(pole);
  }
}

// What is added may come to outweigh all that the basis has.
int KrylovSpace::add(Block x) {
  const int added = growth_.add(std::move(x));
  if (added == 0) return 0;
  status_.error_left = 1;
  if (size() < basis().size()) expand();
  return added;
}

// One step is always taken, since the model is not known before it.
bool KrylovSpace::at_limit() const { return size() > 0 && steps_left() <= 0; }

std::vector<std::string> KrylovSpace::notes(bool large_enough) const {
  std::vector<std::string> notes;
  if (!why_polynomial_.empty())
    notes.push_back("the basis is polynomial because " + why_polynomial_);
  if (!poles_->note().empty()) notes.push_back(poles_->note());
  if (large_enough) return notes;
  if (!why_no_memory_.empty()) {
    notes.push_back("the basis stopped growing because " + why_no_memory_);
  } else if (!invariant() && steps_within(capacity_.columns(), basis().size()) == 0) {
    notes.push_back(text("the memory holds no more than ", basis().size(), " columns, as ",
                         capacity_.allowance(), ": use more memory or more machines"));
  }
  return notes;
}

}  // namespace pdre
