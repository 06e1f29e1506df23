#include "solvers/projection/target.hpp"

#include "problem/problem_data.hpp"
#include "solvers/projection/sketch.hpp"

namespace pdre {
namespace {

// With a weight on the whole state X has full rank, but its gain has not.
class GainAlone : public Target {
 public:
  void keep_covered(Sketch& sketch) const override { sketch.x = sketch.cost = {}; }
  double size(const Sketch& sketch) const override { return norm(sketch.gain); }
  Symmetric needed(const Symmetric& y, View inputs) const override {
    return Symmetric::of_factor(y * inputs);
  }
};

// A gain whose coefficients vary may pass through zero at any time.
class GainByItsPeak : public Target {
 public:
  double least_gain(double peak) const override { return peak; }
};

class GainAloneByItsPeak : public GainAlone {
 public:
  double least_gain(double peak) const override { return peak; }
};

}  // namespace

double Target::size(const Sketch& sketch) const { return sketch.size; }

const Target& whole_solution() {
  static const Target kWhole;
  return kWhole;
}

const Target& target_for(const ProblemData& problem) {
  static const GainAlone kGainAlone;
  static const GainByItsPeak kGainByItsPeak;
  static const GainAloneByItsPeak kGainAloneByItsPeak;
  if (problem.whole_state.any()) return problem.terms.any() ? kGainAloneByItsPeak : kGainAlone;
  return problem.terms.any() ? kGainByItsPeak : whole_solution();
}

}  // namespace pdre
