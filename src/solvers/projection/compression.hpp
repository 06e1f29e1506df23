#pragma once

#include "solvers/projection/samples.hpp"

namespace pdre {

/// Few orthonormal columns P such that PPᵀY PPᵀ keeps X and the gain within their share of the
/// tolerance. It does not communicate. The samples must outlive it.
class Compression {
 public:
  /// For the samples. Times that the tolerance does not cover are kept to `early_error`.
  Compression(const Samples& samples, const Accuracy& accuracy, double early_error);
  /// Begins with these columns.
  Compression(const Samples& samples, const Accuracy& accuracy, Matrix columns);

  const Matrix& columns() const { return p_; }

  struct Kept {
    Value y;  ///< PᵀY P.
    Sketch sketch;
  };
  /// For the Values of one Integration, in their order, given the sketch of y.
  Kept keep(const Value& y, const Sketch& whole);
  /// Appends columns until P holds at times that it was not chosen for. A wave may be, between two
  /// samples, where neither of them is, and be back at each stored time.
  void confirm(const Samples& samples, const Dynamics& dynamics, const Accuracy& accuracy,
               double highest_frequency);
  /// Appends columns until y, whose sketch is `whole`, fits too.
  void widen(const Value& y, const Sketch& whole, double time);

 private:
  struct Wanted {
    const Value& y;
    const Sketch& whole;
    double time, allowed;
  };

  /// `wanted` has Values of one Integration, the last first and without gaps. False if that takes
  /// more than this share of all columns.
  bool cover(const std::vector<Wanted>& wanted, double most_kept);
  Matrix ranked_directions(const std::vector<Wanted>& wanted) const;
  void use(Matrix columns);

  const Projection& projection_;
  ErrorFloors floors_;
  double allowed_;
  bool ill_conditioned_;
  Matrix p_;
  std::optional<Projection> compressed_;  ///< Unless P = I.
  Follower kept_, kept_x_;
};

}  // namespace pdre
