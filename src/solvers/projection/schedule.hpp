#pragma once

#include "krylov/krylov_space.hpp"
#include "problem/observer.hpp"
#include "solvers/projection/criterion.hpp"

namespace pdre {

/// When to test a growing basis, and with which smaller one to compare it. A test costs as much as
/// several Krylov steps. Nothing here communicates or depends on the number of ranks.
class TestSchedule {
 public:
  /// `follows_tests`: the space grows by what the tests find, so they follow as closely as they
  /// may.
  TestSchedule(const KrylovSpace& space, const Criterion& criterion, double rtol,
               bool follows_tests, const SavedState* saved);

  bool due() const;
  int smaller_columns() const;
  /// After a test of the present basis.
  void plan(const Assessment& assessment);
  /// The last test passed, but that was not confirmed.
  void retry_soon();

  void save(State& state) const { state.put("tests_", tests_); }

 private:
  struct Tests {
    int columns = 0, smaller_columns = 0;  ///< Of the last one.
    int next_columns = 0;

    void fields(const auto& visit) {
      visit("columns", columns);
      visit("smaller_columns", smaller_columns);
      visit("next_columns", next_columns);
    }
  };

  double columns_per_test() const;

  const KrylovSpace& space_;
  const Criterion& criterion_;
  double rtol_;
  bool follows_tests_;
  Tests tests_;
};

}  // namespace pdre
