#pragma once

#include "linalg/block.hpp"

namespace pdre {

/// A sum of blocks and sparse products, as if in twice the precision. A stiffness matrix times a
/// smooth vector cancels by as many digits as its condition has.
class AccurateSum {
 public:
  explicit AccurateSum(Block first) : sum_(std::move(first)) {}

  /// Adds factor·x.
  AccurateSum& add(double factor, const Block& x);
  /// Collective. Adds factor·a x for an AIJ matrix.
  AccurateSum& add(double factor, Mat a, const Block& x);
  /// The same with all the digits of x.
  AccurateSum& add(double factor, Mat a, const AccurateSum& x);

  /// The sum, rounded, and what that leaves.
  Block value() const&;
  Block value() &&;
  Block remainder() const;

 private:
  Matrix& errors();

  Block sum_;
  Matrix errors_;  ///< Empty until something is added.
};

}  // namespace pdre
