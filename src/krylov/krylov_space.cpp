#include "krylov/krylov_space.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "linalg/power_method.hpp"

namespace pdre {
namespace {

// Cleaning the basis takes a factorization of its own.
int most_poles(const Options& options, const Arnoldi& arnoldi) {
  const int held =
      options.max_factorizations > 0 ? options.max_factorizations : kUsualFactorizations;
  return std::max(arnoldi.basis().cleaning() ? held - 1 : held, 1);
}

}  // namespace

KrylovSpace::KrylovSpace(Arnoldi arnoldi, const Options& options, const TimeAxis& axis,
                         double horizon, double fastest_rate, const PoleState& poles,
                         const Status& status, BlockMap filter)
    : options_(options),
      arnoldi_(std::move(arnoldi)),
      facts_{
          horizon,
          fastest_rate,
          static_cast<double>(arnoldi_.pencil().layout().size()),
          std::max(arnoldi_.block_size(), 1),
          most_poles(options, arnoldi_),
          [&pencil = arnoldi_.pencil()] { return slowest_rate(pencil); },
          [this] {
            return facts_.axis.rate(uniform_quotient(arnoldi_.pencil(), arnoldi_.inner_product()));
          },
          filter == nullptr,
          arnoldi_.pencil().oscillation_band(),
          axis},
      poles_(make_pole_rule(options, facts_, poles)),
      status_(status),
      filter_(std::move(filter)),
      capacity_(arnoldi_.pencil().layout(), shape()) {
  if (iterations() == 0) status_.size_at_round_start = size();
  status_.invariant = status_.invariant || size() == 0 || whole();
  if (iterations() > 0 || invariant()) return;
  if (arnoldi_.block_size() >= kWideBlock && steps_within(options.max_columns) == 0)
    refuse_first_block(arnoldi_.block_size(), options);
  if (steps_within(capacity_.columns()) == 0) capacity_.refuse(size() + arnoldi_.block_size());
}

BasisCapacity::Basis KrylovSpace::shape() const {
  const auto poles = static_cast<int>(poles_->next(facts_.most_poles).poles.size());
  return {size(), arnoldi_.copies(), poles * arnoldi_.block_size()};
}

// How many steps are sure to stay within so many columns. No pole adds more than a block.
int KrylovSpace::steps_within(int columns) const {
  if (columns >= arnoldi_.pencil().layout().size()) return std::numeric_limits<int>::max();
  const auto poles = static_cast<int>(poles_->next(1).poles.size());
  return std::max(columns - size(), 0) / std::max(poles * arnoldi_.block_size(), 1);
}

// The weight of a new column in X is about the error that is left, so its own error may be as much
// larger (Simoncini and Szyld, SIAM J. Sci. Comput. 25, 2003).
double KrylovSpace::solve_rtol() const {
  constexpr double kShare = 1e-2, kLoosest = 1e-4;
  if (options_.stop == Stop::residual) return 0;
  return std::clamp(kShare * std::min(options_.rtol, 1e-6) / status_.error_left, 1e-14, kLoosest);
}

std::vector<int> KrylovSpace::expand(const Step& step) {
  int most_steps = steps_within(std::min(options_.max_columns, capacity_.columns()));
  if (options_.max_it > 0) most_steps = std::min(most_steps, options_.max_it - iterations());
  for (int attempt = 0;; ++attempt) {
    const PoleRule::Batch batch = poles_->next(std::max(most_steps, 1));
    try {
      if (step) step(batch.poles, solve_rtol());
      std::vector<int> sizes =
          step ? std::vector(batch.steps, size()) : arnoldi_.expand(batch.poles, solve_rtol());
      poles_->advance(batch);
      if (!step && status_.products == iterations() && batch.poles == std::vector{kInfinity})
        ++status_.products;
      sizes.erase(sizes.begin(), sizes.end() - batch.steps);
      return sizes;
    } catch (const SingularPole& singular) {
      if (!poles_->move_aside(singular.pole, attempt, arnoldi_.typical_rate())) throw;
    }
  }
}

std::vector<int> KrylovSpace::expand_or_give_up_solves(const Step& step) {
  const bool automatic = options_.basis == Basis::automatic && options_.poles.empty();
  try {
    return expand(step);
  } catch (const NoShiftedSolver& error) {
    if (!automatic) throw;
    why_polynomial_ = error.what();
  } catch (const SolveError& error) {
    if (!automatic || !arnoldi_.pencil().solves_without_preconditioner()) throw;
    why_polynomial_ = error.what();
  }
  poles_ = make_pole_rule({.basis = Basis::polynomial}, facts_, poles_->state());
  return expand(step);
}

std::vector<int> KrylovSpace::grow(const Step& step) {
  const int size_at_round_start = status_.size_at_round_start;
  std::vector<int> sizes;
  try {
    sizes = expand_or_give_up_solves(step);
  } catch (const OutOfMemory& error) {
    if (iterations() == 0 || arnoldi_.projected().rows() != size()) throw;
    why_no_memory_ = error.what();
    capacity_.exhaust(size());
    return {};
  }
  status_.size_at_round_start = size_at_round_start;
  status_.iterations += static_cast<int>(sizes.size());
  status_.invariant = whole();
  if (poles_->between_rounds() && !whole()) end_round();
  sizes.back() = size();
  capacity_.update(shape());
  return sizes;
}

void KrylovSpace::end_round() {
  const MPI_Comm comm = arnoldi_.pencil().layout().comm();
  // No pole gave a new direction. That proves nothing if the directions were merely too small
  // beside what the basis already had, so the defect decides.
  if (size() == status_.size_at_round_start) {
    const Arnoldi::Relation relation = arnoldi_.relation(arnoldi_.generic_probes(size()));
    const Matrix directions = from_root(comm, [&] {
      return orthonormal_range(relation.F, 50 * kEpsilon * norm(arnoldi_.projected()));
    });
    status_.invariant = arnoldi_.restart_from(relation.U * directions) == 0 || whole();
  }
  status_.size_at_round_start = size();

  const std::vector<double> before = poles_->state().poles;
  poles_->adapt(size(), [&] {
    return from_root(comm, [&] {
      std::vector<double> rates;
      for (const auto value : eigenvalues(arnoldi_.projected()))
        rates.push_back(facts_.axis.rate(value));
      std::ranges::sort(rates);
      return rates;
    });
  });
  for (const double pole : before) {
    if (std::ranges::count(poles_->state().poles, pole) == 0) arnoldi_.pencil().retire(pole);
  }
}

int KrylovSpace::add(Block x) {
  const int added = arnoldi_.append(std::move(x));
  if (added > 0) status_.invariant = whole();
  status_.size_at_round_start = size();
  return added;
}

bool KrylovSpace::at_limit() const {
  return (options_.max_it > 0 && iterations() >= options_.max_it) ||
         steps_within(std::min(options_.max_columns, capacity_.columns())) == 0;
}

std::vector<std::string> KrylovSpace::notes(bool large_enough) const {
  std::vector<std::string> notes;
  if (!why_polynomial_.empty())
    notes.push_back("the basis is polynomial because " + why_polynomial_);
  if (!poles_->note().empty()) notes.push_back(poles_->note());
  if (large_enough) return notes;
  if (!why_no_memory_.empty()) {
    notes.push_back("the basis stopped growing because " + why_no_memory_);
  } else if (!invariant() && steps_within(capacity_.columns()) == 0) {
    notes.push_back(text("the memory holds no more than ", size(), " columns, as ",
                         capacity_.allowance(), ": use more memory or more machines"));
  }
  return notes;
}

}  // namespace pdre
