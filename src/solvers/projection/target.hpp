#pragma once

#include "dense/symmetric.hpp"

namespace pdre {

struct ProblemData;
struct Sketch;

/// What the tolerance covers. This base class holds X, X B and the gain, each to its own size.
/// Nothing here communicates.
class Target {
 public:
  virtual ~Target() = default;

  /// Empties the parts that are not covered.
  virtual void keep_covered(Sketch& /*sketch*/) const {}
  /// The size that a residual at this time is set against.
  virtual double size(const Sketch& sketch) const;
  /// The part of Y that a result has to keep, for these inputs.
  virtual Symmetric needed(const Symmetric& y, View /*inputs*/) const { return y; }
  /// The size below which the gain is not held to its own, if this is its largest.
  virtual double least_gain(double /*peak*/) const { return 0; }
};

const Target& whole_solution();
const Target& target_for(const ProblemData& problem);

}  // namespace pdre
