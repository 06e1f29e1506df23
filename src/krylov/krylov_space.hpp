#pragma once

#include "krylov/arnoldi.hpp"
#include "krylov/pole_rule.hpp"
#include "problem/capacity.hpp"

namespace pdre {

/// An Arnoldi process that a pole rule drives. Whatever grows it is collective.
class KrylovSpace {
 public:
  struct Status {
    int iterations = 0;
    int size_at_round_start = 0;
    bool invariant = false;
    double error_left = 1;
    int products = 0;  ///< The Arnoldi steps before the first solve.

    void fields(const auto& visit) {
      visit("iterations", iterations);
      visit("size_at_round_start", size_at_round_start);
      visit("invariant", invariant);
      visit("error_left", error_left);
      visit("products", products);
    }
  };

  /// The options must outlive this. `poles` and `status` are those of an earlier run, or defaults.
  /// `filter` takes out the modes that the basis is to stay clear of. Throws OutOfMemory if
  /// there is no room for a first step.
  KrylovSpace(Arnoldi arnoldi, const Options& options, const TimeAxis& axis, double horizon,
              double fastest_rate, const PoleState& poles, const Status& status,
              BlockMap filter = {});

  /// Grows the space by `add`, with these poles and this tolerance of the solves.
  using Step = std::function<void(const std::vector<double>& poles, double rtol)>;

  /// Takes the rule's next steps, those of Arnoldi unless `step` is given, and returns the size
  /// after each.
  std::vector<int> grow(const Step& step = {});
  /// Adds directions that the poles would be slow to find, and returns their number.
  int add(Block x);
  /// Tells it the relative error of X, which lets iterative solves stop sooner.
  void relax(double error) { status_.error_left = error > 0 && error < 1 ? error : 1; }

  /// Ends the process, and gives [V c, extra] in the memory of V.
  Block take_product(View c, View extra) {
    const bool short_of_memory = 2 * size() > capacity_.columns();
    return arnoldi_.take_columns().take_product(c, extra, short_of_memory);
  }

  /// Ends this, but not the process.
  Arnoldi take_arnoldi() { return std::move(arnoldi_); }

  int size() const { return arnoldi_.size(); }
  int iterations() const { return status_.iterations; }
  /// Whether projection makes no error: the space is invariant to rounding, or `spans_horizon`.
  bool invariant() const { return status_.invariant || spans_horizon(); }
  /// Whether it has a product for each step of a discrete horizon, and one for the last gain.
  bool spans_horizon() const { return facts_.axis.discrete && status_.products > facts_.horizon; }
  bool whole() const { return size() == arnoldi_.pencil().layout().size(); }
  /// Whether -dre_max_it, -dre_max_columns or the memory allows no further step.
  bool at_limit() const;

  Block filtered(const Block& x) const { return filter_ ? filter_(x) : x; }
  const Arnoldi& arnoldi() const { return arnoldi_; }
  const PoleRule& poles() const { return *poles_; }
  const Status& status() const { return status_; }
  /// What the user should know. A limit is of no interest once the basis is large enough.
  std::vector<std::string> notes(bool large_enough) const;

 private:
  BasisCapacity::Basis shape() const;
  int steps_within(int columns) const;
  double solve_rtol() const;
  std::vector<int> expand(const Step& step);
  std::vector<int> expand_or_give_up_solves(const Step& step);
  void end_round();

  const Options& options_;
  Arnoldi arnoldi_;
  PoleFacts facts_;
  std::unique_ptr<PoleRule> poles_;
  Status status_;
  BlockMap filter_;
  BasisCapacity capacity_;
  std::string why_no_memory_;
  std::string why_polynomial_;
};

}  // namespace pdre
