#include "driver/game.hpp"
#include "driver/workspace.hpp"
#include "pdre/error.hpp"
#include "pdre/game.hpp"

namespace pdre {

double least_gamma(const Equation& equation, const Options& options) {
  if (!options.checkpoint.empty()) throw InputError("the search for gamma has no checkpoints");
  Equation game = equation;
  game.gamma = 1;
  std::unique_ptr<Workspace> workspace;
  return least_gamma(*design_data(game), options, workspace);
}

}  // namespace pdre
