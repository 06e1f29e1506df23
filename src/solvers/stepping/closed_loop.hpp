#pragma once

#include <map>

#include "linalg/woodbury.hpp"

namespace pdre::stepping {

/// The pair (A − B Fᵀ, E) for the pair (A, E) of another operator, whose factorizations it uses.
/// The difference is never formed. B and F may have no columns.
class ClosedLoop : public Operator {
 public:
  ClosedLoop(Operator& open, Block B, Block F) : open_(open), B_(std::move(B)), F_(std::move(F)) {}

  const Block& gain() const { return F_; }

  const Layout& layout() const override { return open_.layout(); }
  Block apply_at(const Block& x) const override;
  Block apply_et(const Block& x) const override { return open_.apply_et(x); }
  Block solve_et(const Block& b) override { return open_.solve_et(b); }
  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override;
  ComplexBlock solve_complex(std::complex<double> pole, const Block& b) override;
  double solve_error(double pole) const override { return open_.solve_error(pole); }

 private:
  InnerProduct make_inner_product() override { return open_.inner_product(); }

  Operator& open_;
  Block B_;
  Block F_;
  std::map<double, Woodbury> corrections_;
};

}  // namespace pdre::stepping
