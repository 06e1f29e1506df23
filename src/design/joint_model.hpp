#pragma once

// A small plant from two Krylov spaces: V of the outputs, with the open block U, and W of the
// inputs. By the Arnoldi relation, ξ = VᵀE x obeys
//
//     ξ' = Hᵀξ + VᵀB u + Fᵀ Uᵀ(σE − A) x,    y = C̃ ξ
//
// exactly. Projection drops the last term. Here it takes x = W ζ from the projection on W, so the
// error is the product of those of the two spaces. ζ drives ξ and not the other way, so unlike an
// oblique projection this is stable if both are. Nothing here communicates, and all throws
// Breakdown.

#include "design/port_model.hpp"
#include "pdre/lqg.hpp"

namespace pdre {

/// c (z − a)⁻¹b at each point, as Modes::transfer gives it.
using FrequencyResponse = std::vector<Matrix>;
FrequencyResponse operator+(FrequencyResponse first, const FrequencyResponse& second);
double largest_gain(const FrequencyResponse& response);
double largest_difference(const FrequencyResponse& first, const FrequencyResponse& second);

/// Coefficients for the columns of both spaces.
struct JointStates {
  Matrix of_outputs;
  Matrix of_inputs;
};

/// The modes that are not stable, and after them the stable part in balanced states.
struct BalancedModel {
  StateSpace system;  ///< Without d.
  int kept = 0;
  std::vector<double> values;  ///< The Hankel values of the stable part.
  /// z = left.of_outputsᵀ ξ + left.of_inputsᵀ ζ. The state z has ζ = right.of_inputs z, and a ξ
  /// that exceeds VᵀE W ζ by right.of_outputs z.
  JointStates left, right;

  /// Twice the sum of the Hankel values that this order leaves out.
  double tail(int order) const;
  StateSpace truncated(int order) const;
};

class JointModel {
 public:
  /// `overlaps` is [V U]ᵀE W.
  JointModel(const PortModel& of_outputs, const PortModel& of_inputs, const Matrix& overlaps);

  /// Those of the stable part, and of the modes that are kept.
  FrequencyResponse stable_response(const PortModel::Points& points) const;
  FrequencyResponse kept_response(const PortModel::Points& points) const;
  /// The most by which those two miss the joint model, which has each kept mode twice and may have
  /// growing modes of its own.
  double splitting_error(const PortModel::Points& points) const;

  BalancedModel balanced() const;

 private:
  TimeAxis axis_;
  Matrix output_frame_, input_frame_, overlaps_;
  Schur stable_schur_;
  StateSpace stable_, unstable_, kept_;
  /// The stable states of ξ and the unstable ones of both are x̂₁ + first_ x₂ and x̂₂ + second_ x₃,
  /// where x₃ is the stable part of ζ.
  Matrix first_, second_;
  /// The leading states of ζ that the kept ones stand for.
  Matrix kept_inputs_;
};

}  // namespace pdre
