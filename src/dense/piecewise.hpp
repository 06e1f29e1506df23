#pragma once

#include <functional>
#include <vector>

#include "dense/algebra.hpp"

namespace pdre {

/// A column of `width` numbers that is a polynomial of time on each of some adjoining intervals,
/// and may jump between them.
struct Piecewise {
  int width = 0;
  int degree = 0;
  std::vector<double> ends = {};  ///< Ascending, from the start of the first piece on.
  /// For each piece the columns at degree + 1 evenly spaced times, its ends included.
  std::vector<double> values = {};

  int pieces() const { return ends.empty() ? 0 : static_cast<int>(ends.size()) - 1; }
  /// The piece that holds t. At a common end that is the earlier one.
  int piece_at(double t) const;
  /// The polynomial of this piece at t.
  Matrix at(double t, int piece) const;
  Matrix at(double t) const { return at(t, piece_at(t)); }
  /// All columns of `values`, and the time of one.
  View nodes() const { return {values.data(), width, pieces() * (degree + 1), std::max(width, 1)}; }
  double time_of(int node) const;

  /// Adds the piece from `start`, which is the last end if there is one, that interpolates f.
  void append(double start, double end, const std::function<Matrix(double)>& f);
  /// Keeps so many pieces.
  void truncate(int count);

  /// The same function on [0, horizon], or with `reversed` that of horizon − t.
  Piecewise on_horizon(double horizon, bool reversed) const;
  /// That of start + t on [0, length]. An end that is within rounding of either moves there.
  Piecewise part(double start, double length) const;
  /// With f(column) for the column at each node.
  Piecewise mapped(const std::function<Matrix(const Matrix&)>& f) const;
  /// Over all pieces.
  Matrix mean() const;
  /// Up to `most` times, with their values, after which the function is everywhere within about
  /// `distance` of one of them or of a column of `seen`.
  std::vector<std::pair<double, Matrix>> covering(View seen, double distance, int most) const;

  void fields(const auto& visit) {
    visit("width", width);
    visit("degree", degree);
    visit("ends", ends);
    visit("values", values);
  }
};

/// The rows of both, as far as both reach. One without rows is ignored.
Piecewise stacked(const Piecewise& upper, const Piecewise& lower);

/// The lines through f(0), f(1), …, f(count).
Piecewise stepwise(int width, double count, const std::function<Matrix(double)>& f);

/// The weights with which values at these distinct nodes give their polynomial at x, as a column.
Matrix lagrange_weights(const std::vector<double>& nodes, double x);

}  // namespace pdre
