#pragma once

// Exists only if PDRE_HAVE_SUITESPARSE.

#include <petscpc.h>

#include <memory>
#include <vector>

#include "direct/subdomain.hpp"
#include "direct/suitesparse.hpp"

namespace pdre {

/// A direct solver for an AIJ matrix on any number of ranks. Each eliminates the interior of its
/// subdomain. Then the ranks join in pairs, add their dense Schur complements, and eliminate what
/// lay between them, until none is left. Pivots stay within each front, so it can fail on a
/// matrix that is not singular. All functions are collective.
class Substructures {
 public:
  /// All ranks get the same answer.
  PCFailedReason factor(Mat aij);
  /// x = A⁻¹b, for this rank's rows.
  void solve(View b, double* x, int x_stride);

  bool factored() const { return !steps_.empty(); }
  /// Whether all steps were Cholesky's, which proves the matrix definite.
  bool definite() const { return definite_; }
  /// Of this rank's subdomain.
  const SparseFactors& own_factors() const { return steps_.front().factors; }

 private:
  /// The elimination within the subdomain, or after a join.
  struct Step {
    Join join = {};
    /// Where the unknowns that are left by the step before, and by the guest, lie in this one.
    std::vector<int> own_places = {}, guest_places = {};
    int size = 0, eliminated = 0;
    SparseFactors factors = {};
    LargeArray<double> work = {};
  };

  int plan(const Subdomain& subdomain);
  PCFailedReason factor_steps(Mat aij);
  bool factor_own(Mat part, const std::vector<int>& boundary, int borrowed);
  void solve_pass(View b, double* x, int x_stride);
  template <class Item>
  void send(const Item* items, std::size_t count, int rank) const;
  template <class Item>
  void receive(Item* items, std::size_t count, int rank) const;

  MPI_Comm comm_ = MPI_COMM_NULL;
  int tag_ = 0;
  std::shared_ptr<Analysis> analysis_;
  std::vector<Step> steps_;
  Join as_guest_;  ///< Its level is 0 on the rank that hosts the last join.
  bool definite_ = false;
};

}  // namespace pdre
