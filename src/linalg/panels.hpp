#pragma once

#include <slepcbv.h>

#include <array>
#include <vector>

#include "linalg/block.hpp"

namespace pdre {

/// A tall matrix that gains columns without being copied: a list of SLEPc BVs, each narrow enough
/// for 32-bit indices. Products go panel by panel and need one reduction in all.
class Panels {
 public:
  explicit Panels(Layout layout) : layout_(std::move(layout)) {}

  const Layout& layout() const { return layout_; }
  int cols() const { return cols_; }

  /// How many columns a matrix of this width may allocate beyond those that it is given.
  static int spare_columns(int cols);

  /// Collective.
  void append(const Block& x);

  /// This rank's rows, panel by panel, from the column `first` on.
  std::vector<View> views(int first = 0) const;
  Block block(int first, int count) const;

  /// This rank's share of Vᵀx, with zeros for the columns before `first`.
  Matrix local_dot(View x, int first = 0) const { return local_dot({x, View()}, first); }
  /// The same for two matrices side by side, in one pass.
  Matrix local_dot(const std::array<View, 2>& parts, int first = 0) const;
  /// Collective. Vᵀx.
  Matrix dot(const Block& x) const;
  /// x += alpha V c, with as many leading columns of V as c has rows, from `first` on.
  void add_product(Block& x, double alpha, View c, int first = 0) const;
  /// V c, likewise.
  Block operator*(View c) const;
  /// [V c, extra] for a c with no more columns than rows, in the place of V, which is left empty.
  /// The pages of V go back to the system as those of the result are taken.
  Block take_product(View c, View extra);

 private:
  struct Panel {
    Handle<BV> bv;
    double* values = nullptr;
    int stride = 0;
    int capacity = 0;
    int used = 0;
  };

  void add_panel(int wanted);

  Layout layout_;
  std::vector<Panel> panels_;
  int cols_ = 0;
};

}  // namespace pdre
