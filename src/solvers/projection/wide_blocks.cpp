#include "solvers/projection/wide_blocks.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "dense/random.hpp"
#include "krylov/pole_rule.hpp"
#include "linalg/rates.hpp"
#include "problem/capacity.hpp"

namespace pdre {
namespace {

// Whoever sets a limit has chosen the best result within it. Nobody has chosen to wait for that of
// the default, whose small equation takes many minutes.
bool has_default_limit(const Options& options) {
  return options.max_columns == Options().max_columns && options.max_it == 0 &&
         options.stop == Stop::error;
}

// Whether `blocks_for` holds: it is for a rational basis and a stiff model.
bool takes_many_blocks(const Task& task, int width, double fastest_rate) {
  constexpr double kStiff = 30;
  const ProblemData& problem = task.problem;
  const PoleFacts facts{.horizon = problem.final_time,
                        .fastest_rate = fastest_rate,
                        .block_size = width,
                        .most_poles = task.options.max_factorizations == 1 ? 1 : 2,
                        .axis = problem.axis};
  if (basis_for(task.options, facts) != Basis::rational) return false;
  const double slow = problem.axis.rate(uniform_quotient(task.pencil));
  return fastest_rate >= kStiff * std::max(slow, 1 / problem.final_time);
}

}  // namespace

void refuse_wide_blocks(const Task& task, const Block& outputs, double fastest_rate) {
  const Options& options = task.options;
  const int limit = options.max_columns, given = outputs.cols() + task.problem.Z0.cols();
  const int blocks = has_default_limit(options) ? blocks_for(options.rtol) : 2;
  if (outputs.layout.size() <= limit || given < kWideBlock || blocks * given <= limit) return;
  Block start = beside(task.pencil.solve_et(outputs), task.problem.Z0);
  start = with_unit_columns(std::move(start));
  const int width = independent_columns(start);
  if (width >= kWideBlock && 2 * width > limit) refuse_first_block(width, options);
  if (!has_default_limit(options) || blocks * width <= limit ||
      !takes_many_blocks(task, width, fastest_rate))
    return;

  // Any pole adds as many directions as a product does, and no later block is wider than the
  // second. So a few products show whether that one is narrow enough.
  const int fitting = (limit - width) / (blocks - 1);
  const Block image = task.pencil.apply(start * pseudo_random(given, 2 * fitting + 2, 1));
  if (independent_columns(beside(start, image)) - width <= fitting) return;
  const auto needed = std::min<PetscInt>(PetscInt{blocks} * width, outputs.layout.size());
  throw InputError(text("the outputs and X0 give blocks of ", width,
                        " independent columns, and the tolerance takes about ", needed,
                        " columns, whose cost grows with their cube. The limit is ", limit,
                        ". For the gain alone give C'QC as -state_weight; or set -", options.prefix,
                        "dre_max_columns ", needed, " to go on"));
}

}  // namespace pdre
