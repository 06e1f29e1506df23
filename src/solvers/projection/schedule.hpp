#pragma once

#include "krylov/krylov_space.hpp"
#include "problem/observer.hpp"
#include "solvers/projection/criterion.hpp"
#include "solvers/projection/subspace.hpp"

namespace pdre {

/// When to test a growing basis, and with which smaller one to compare it. A test costs as much as
/// several Krylov steps. Nothing here communicates or depends on the number of ranks.
class TestSchedule {
 public:
  TestSchedule(const KrylovSpace& space, const Subspace& subspace, const Criterion& criterion,
               double rtol, const SavedState* saved);

  /// To be asked after each growth.
  bool due();
  /// For the test that is due.
  Comparison comparison() const;
  /// The least that the test which was left out would have found, once its basis has been reached.
  std::optional<double> untested_error() const;
  /// After a test of the present basis.
  void plan(const Assessment& assessment);
  /// The last test passed, but that was not confirmed.
  void retry_soon();

  void save(State& state) const { state.put("tests_", tests_); }

 private:
  struct Tests {
    int columns = 0, smaller_columns = 0;  ///< Of the last one.
    int next_columns = 0;
    /// If positive, the basis with `next_columns` cannot pass, and only serves the comparison with
    /// one that has so many more, if that may.
    int gap = 0;
    int untested_columns = 0;  ///< That basis, once it has been reached.
    double predicted = 0;      ///< The error of the last basis that was tested.
    bool nearly_final = false;

    void fields(const auto& visit) {
      visit("columns", columns);
      visit("smaller_columns", smaller_columns);
      visit("next_columns", next_columns);
      visit("gap", gap);
      visit("untested_columns", untested_columns);
      visit("predicted", predicted);
      visit("nearly_final", nearly_final);
    }
  };

  double columns_per_test() const;

  const KrylovSpace& space_;
  const Subspace& subspace_;
  const Criterion& criterion_;
  double rtol_;
  Tests tests_;
};

}  // namespace pdre
