#pragma once

#include <map>
#include <optional>

#include "design/cost_bound.hpp"
#include "problem/problem_data.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

/// Ascending indices of candidates.
using Set = std::vector<int>;

Matrix chosen_columns(View a, const Set& set);
/// Those of the inputs in the set. Throws InputError.
Weights chosen_weights(const Weights& all, const Set& set);

/// The search for the best set of inputs on a sequence of ever better small models. The ranks share
/// the sets, and all functions but the accessors are collective.
class SetSearch {
 public:
  /// `weights` are those of all candidates. The problem must outlive this.
  SetSearch(const ProblemData& problem, Weights weights, int count, std::function<bool()> stop);

  /// Searches a model whose B has all candidates, and whose costs are good to `rtol`. Sets that
  /// were clearly worse on the model before stay ruled out. Throws SolveError if it is stopped.
  void search(ReducedModel model, double rtol);

  const Set& best() const { return best_; }
  /// Infinite if no set has a solution.
  double cost() const { return cost_; }
  bool proved() const { return proved_; }
  /// The number of sets.
  double sets() const;

 private:
  ReducedEquation equation_of(const Set& set, bool whole) const;
  std::optional<Matrix> solution_of(const ReducedEquation& equation) const;
  double cost_of(const std::optional<Matrix>& y) const;
  Set first_guess() const;
  bool is_mine(const Set& set) const;
  bool try_sets(const std::vector<Set>& sets, double most_work);
  void exchange();
  bool try_all();

  const ProblemData& problem_;
  Weights weights_;
  int count_, candidates_;
  std::function<bool()> stop_;
  std::unique_ptr<Dynamics> dynamics_;
  ReducedModel model_;
  double rtol_ = 0;
  std::optional<CostBound> bound_;
  std::map<Set, double> known_bounds_;  ///< Of this rank's sets.
  Set best_;
  double cost_ = kInfinity;
  bool proved_ = false;
};

}  // namespace pdre
