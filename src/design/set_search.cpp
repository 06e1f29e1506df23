#include "design/set_search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

// All sets are searched if each rank can do its share in so many floating-point operations, which
// take about half a minute. The count and not a clock decides, so that a result can be repeated.
constexpr double kMostWork = 5e11;
// Ruling a set out takes as long as half this many: 14 µs for 4 of 40 on a plate with 4 outputs.
constexpr double kWorkOfSet = 5e5;
// A set is better if it gains this share of the tolerance.
constexpr double kLeastGain = 0.1;

// Both the Schur form of the Hamiltonian and some thirty doublings come to about this: 0.5 ms for
// 24 columns.
double work_of_solution(int size) { return 400 * std::pow(size, 3) + 6 * kWorkOfSet; }

// The next in lexical order. False after the last.
bool advance(Set& set, int candidates) {
  int place = static_cast<int>(set.size()) - 1;
  while (place >= 0 && set[place] == candidates - static_cast<int>(set.size()) + place) --place;
  if (place < 0) return false;
  std::iota(set.begin() + place, set.end(), set[place] + 1);
  return true;
}

}  // namespace

Matrix chosen_columns(View a, const Set& set) {
  Matrix result(a.rows, static_cast<int>(set.size()));
  for (int j = 0; j < result.cols(); ++j) assign(result, 0, j, columns(a, set[j], 1));
  return result;
}

Weights chosen_weights(const Weights& all, const Set& set) {
  return make_weights(all.Q.rows(), static_cast<int>(set.size()), all.Q,
                      chosen_columns(tr(chosen_columns(all.R, set)), set),
                      chosen_columns(all.N, set), chosen_columns(all.D, set));
}

SetSearch::SetSearch(const ProblemData& problem, Weights weights, int count,
                     std::function<bool()> stop)
    : problem_(problem),
      weights_(std::move(weights)),
      count_(count),
      candidates_(weights_.R.rows()),
      stop_(std::move(stop)),
      dynamics_(exact_dynamics(problem.final_time, problem.form, problem.axis, {})) {}

double SetSearch::sets() const {
  double count = 1;
  for (int i = 0; i < count_; ++i) count = count * (candidates_ - i) / (i + 1);
  return count;
}

// A bound needs no A.
ReducedEquation SetSearch::equation_of(const Set& set, bool whole) const {
  const Weights weights = chosen_weights(weights_, set);
  const Matrix b = chosen_columns(model_.B, set);
  if (!whole) {
    return {{},
            b * weights.input_scaling,
            tr(weights.output_factor) * model_.C,
            {},
            tr(weights.coupling) * model_.C};
  }
  ReducedEquation equation =
      reduced_model(model_.A, b, model_.C, model_.equation.Z0, weights).equation;
  equation.graded_about = model_.equation.graded_about;
  return equation;
}

std::optional<Matrix> SetSearch::solution_of(const ReducedEquation& equation) const {
  return unless_it_breaks_down(
      [&] { return dynamics_->integrate(equation, {problem_.final_time}, {})->next().whole(); });
}

double SetSearch::cost_of(const std::optional<Matrix>& y) const {
  if (!y) return kInfinity;
  const Matrix costs = tr(model_.Bw) * (*y * model_.Bw);
  double trace = 0;
  for (int i = 0; i < costs.rows(); ++i) trace += costs(i, i);
  return std::max(trace, 0.0);
}

// The candidates whose gains span most of the gain of all together, and so of the unstable modes.
Set SetSearch::first_guess() const {
  const std::optional<Matrix> y = solution_of(model_.equation);
  Matrix gains = y ? *y * model_.equation.B : model_.equation.B;
  Set set;
  while (std::ssize(set) < count_) {
    std::vector<double> sizes = column_norms(gains);
    for (const int taken : set) sizes[taken] = -1;
    const auto next = static_cast<int>(std::ranges::max_element(sizes) - sizes.begin());
    const Matrix direction = reciprocals({sizes[next]})[0] * columns(gains, next, 1);
    add_product(gains, -1, direction, tr(direction) * gains);
    set.push_back(next);
  }
  std::ranges::sort(set);
  return set;
}

bool SetSearch::is_mine(const Set& set) const {
  const MPI_Comm comm = problem_.comm();
  return std::accumulate(set.begin(), set.end(), 0L) % size_of(comm) == rank_of(comm);
}

// Solves for the sets that their bounds do not rule out, the most hopeful first. False if that
// would be more work than is allowed.
bool SetSearch::try_sets(const std::vector<Set>& sets, double most_work) {
  // Those often lower the cost so far that the bounds rule the others out.
  constexpr int kAlwaysSolved = 8;
  Set best = best_;
  double cost = cost_;
  bool complete = true;
  const auto worthwhile = [&] { return (1 - kLeastGain * rtol_) * cost; };
  const auto poll = [&] {
    if (stop_ && stop_()) throw SolveError("the search was stopped on request");
  };
  agree_on_errors(problem_.comm(), [&] {
    std::vector<std::pair<double, Set>> open;
    const double limit = most_work + (bound_ ? bound_->work() : 0);
    for (const Set& set : sets) {
      double& known = known_bounds_[set];
      if (known >= worthwhile() || set == best_) continue;
      poll();
      if (bound_ && bound_->work() > limit) return void(complete = false);
      if (bound_) known = std::max(known, (*bound_)(equation_of(set, false), worthwhile()));
      if (known < worthwhile()) open.emplace_back(known, set);
    }
    std::ranges::sort(open);
    for (int solved = 0; solved < std::ssize(open) && open[solved].first < worthwhile(); ++solved) {
      const auto hopeful =
          std::ranges::lower_bound(open, worthwhile(), {}, &std::pair<double, Set>::first);
      const double work =
          static_cast<double>(hopeful - open.begin()) * work_of_solution(model_.A.rows());
      if (solved >= kAlwaysSolved && work > most_work) return void(complete = false);
      poll();
      const auto& [bound, set] = open[solved];
      const double own = cost_of(solution_of(equation_of(set, true)));
      // A bound that rounding has spoiled casts doubt on the others.
      if (own < (1 - rtol_) * bound) complete = false;
      // The next model may have a solution where this has none.
      if (own < kInfinity) known_bounds_[set] = own;
      if (own >= worthwhile()) continue;
      cost = own;
      best = set;
    }
  });
  std::vector<double> own{cost};
  own.insert(own.end(), best.begin(), best.end());
  const std::vector<double> all = gathered(problem_.comm(), own);
  for (auto entry = all.begin(); entry != all.end(); entry += count_ + 1) {
    if (*entry >= cost_) continue;
    cost_ = *entry;
    best_.assign(entry + 1, entry + 1 + count_);
  }
  return !on_any_rank(problem_.comm(), !complete);
}

// Replaces one member after the other by the best of the rest, until none of them changes.
void SetSearch::exchange() {
  for (Set tried; std::ssize(tried) < count_;) {
    const auto is_new = [&](int member) { return std::ranges::count(tried, member) == 0; };
    const int leaving = *std::ranges::find_if(best_, is_new);
    std::vector<Set> sets;
    for (int other = 0; other < candidates_; ++other) {
      if (std::ranges::binary_search(best_, other)) continue;
      Set set = best_;
      std::ranges::replace(set, leaving, other);
      std::ranges::sort(set);
      if (is_mine(set)) sets.push_back(std::move(set));
    }
    const Set before = best_;
    try_sets(sets, kInfinity);
    if (best_ == before) {
      tried.push_back(leaving);
    } else {
      tried.clear();
      std::ranges::set_difference(best_, before, std::back_inserter(tried));
    }
  }
}

bool SetSearch::try_all() {
  if (sets() * kWorkOfSet > kMostWork * size_of(problem_.comm())) return false;
  std::vector<Set> sets;
  Set set(count_);
  std::iota(set.begin(), set.end(), 0);
  for (bool more = true; more; more = advance(set, candidates_)) {
    if (is_mine(set)) sets.push_back(set);
  }
  return try_sets(sets, kMostWork);
}

void SetSearch::search(ReducedModel model, double rtol) {
  const MPI_Comm comm = problem_.comm();
  model_ = std::move(model);
  if (best_.empty()) best_ = from_root(comm, [&] { return first_guess(); });
  double cost = 0;
  agree_on_errors(comm, [&] {
    const ReducedEquation equation = equation_of(best_, true);
    const std::optional<Matrix> y = solution_of(equation);
    cost = cost_of(y);
    if (std::isfinite(problem_.final_time) || problem_.axis.period > 0) return;
    const int k = equation.size();
    bound_ = unless_it_breaks_down([&] {
      return CostBound(model_.A, model_.Bw, equation, y.value_or(Matrix(k, k)), kLeastGain * rtol);
    });
  });
  broadcast(comm, cost);

  // The other sets may have moved more than the one whose change is known.
  const double moved = 3 * rtol_ + 10 * std::abs(cost / cost_ - 1);
  for (auto& [set, bound] : known_bounds_) bound *= moved < 1 ? 1 - moved : 0;
  cost_ = cost;
  rtol_ = rtol;
  exchange();
  proved_ = try_all();
  if (!proved_) exchange();
}

}  // namespace pdre
