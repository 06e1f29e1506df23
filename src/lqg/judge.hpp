#pragma once

// Designs on one small plant after another, and compares each with the one before. For rank 0.

#include "lqg/basis_check.hpp"
#include "lqg/designer.hpp"

namespace pdre {

enum class Outcome {
  no_design,   ///< The full plant has none, as far as this basis can tell.
  inaccurate,  ///< Also if the basis is too small to compare.
  unchecked,   ///< Accurate, but the basis may still lack something.
  done
};

struct Verdict {
  Outcome outcome = Outcome::inaccurate;
  double error = kInfinity;
  bool resolves_plant = false;
};

class Judge {
 public:
  /// The request and the basis must outlive this.
  Judge(const Request& request, const PlantBasis& basis) : request_(request), basis_(basis) {}

  /// Unless the basis has `grown`, the two plants differ by their rounding errors alone.
  Verdict judge(const std::function<SmallPlant()>& project, bool grown);
  /// The next plant is compared with none.
  void forget();

  /// Once it is done.
  const Choice& choice() const { return choice_; }
  /// Why a small plant had no design, unless two with one have come since.
  const std::string& failure() const { return failure_; }

 private:
  Verdict compare(const BasisCheck& check, bool resolves_plant);
  Verdict judge_controller(const BasisCheck& check, double error);
  bool accepts(double error);

  const Request& request_;
  const PlantBasis& basis_;
  std::unique_ptr<Designer> now_, before_;
  std::optional<SmallPlant> skipped_;  ///< The last plant, if it was not worth a design.
  Choice choice_;
  std::string failure_;
  int refinements_ = 0;
  bool grown_ = true;
  double rounding_ = 0,
         open_loop_rounding_ = 0;  ///< The errors that rounding has been shown to leave.
};

}  // namespace pdre
