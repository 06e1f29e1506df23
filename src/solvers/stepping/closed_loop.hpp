#pragma once

#include <map>

#include "linalg/operator.hpp"

namespace pdre::stepping {

/// Turns solutions for a matrix M into those for M − F Bᵀ, by the Sherman–Morrison–Woodbury
/// formula. Collective.
class Woodbury {
 public:
  /// `solved_gain` is M⁻¹F. Throws SingularShift if M − F Bᵀ is singular.
  Woodbury(const Block& solved_gain, Block B);

  Block correct(Block solution) const;

 private:
  Block update_;
  Block B_;
};

/// The pair (A − B Fᵀ, E) for the pair (A, E) of another operator, whose factorizations it uses.
/// The difference is never formed. B and F may have no columns.
class ClosedLoop : public Operator {
 public:
  /// `weights` are the balancing weights of `open`, which are costly to find.
  ClosedLoop(Operator& open, Block B, Block F, Block weights)
      : open_(open), B_(std::move(B)), F_(std::move(F)), weights_(std::move(weights)) {}

  const Block& input() const { return B_; }
  const Block& gain() const { return F_; }

  const Layout& layout() const override { return open_.layout(); }
  Mass mass() const override { return open_.mass(); }
  Block apply_at(const Block& x) const override;
  Block apply_et(const Block& x) const override { return open_.apply_et(x); }
  Block solve_et(const Block& b) override { return open_.solve_et(b); }
  Block solve_shifted(double sigma, const Block& b) override;
  bool self_adjoint() const override { return F_.cols() == 0 && open_.self_adjoint(); }
  bool can_apply_a() const override { return open_.can_apply_a(); }
  Block apply_a(const Block& x) const override;
  Block balancing_weights() const override { return weights_; }

 private:
  Operator& open_;
  Block B_;
  Block F_;
  Block weights_;
  std::map<double, Woodbury> corrections_;
};

}  // namespace pdre::stepping
