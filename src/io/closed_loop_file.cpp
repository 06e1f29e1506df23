#include "io/closed_loop_file.hpp"

#include <cmath>

#include "problem/evaluation.hpp"

namespace pdre {
namespace {

NamedArray scalar(const std::string& name, double value) { return {"/lqr/" + name, {}, {value}}; }

NamedArray list(const std::string& name, std::vector<double> values) {
  return {"/lqr/" + name, {values.size()}, std::move(values)};
}

NamedArray table(const std::string& name, const Matrix& a) {
  const Matrix by_rows = copy(tr(a));
  return {"/lqr/" + name,
          {static_cast<std::size_t>(a.rows()), static_cast<std::size_t>(a.cols())},
          {by_rows.data(), by_rows.data() + by_rows.size()}};
}

void add_response(std::vector<NamedArray>& arrays, const std::string& group,
                  const Response& response) {
  arrays.push_back(list(group + "t", response.t));
  arrays.push_back(table(group + "u", response.u));
  arrays.push_back(table(group + "y", response.y));
}

}  // namespace

std::vector<NamedArray> closed_loop_arrays(const ClosedLoop& loop) {
  std::vector<NamedArray> arrays;
  if (!std::isnan(loop.predicted_cost)) arrays.push_back(scalar("cost", loop.predicted_cost));
  if (!loop.controlled.t.empty()) {
    add_response(arrays, "", loop.controlled);
    arrays.push_back(scalar("achieved_cost", loop.controlled.cost));
    arrays.push_back(scalar("uncontrolled_cost", loop.uncontrolled.cost));
    arrays.push_back(table("y_uncontrolled", loop.uncontrolled.y));
  }
  if (!loop.reference.empty()) arrays.push_back(table("reference", loop.reference));
  if (!loop.feedforward.empty()) {
    const std::size_t pieces = loop.feedforward_ends.size() - 1;
    arrays.push_back(list("feedforward/ends", loop.feedforward_ends));
    Extents& shape = arrays.emplace_back(table("feedforward/values", loop.feedforward)).shape;
    shape = {pieces, shape[0] / pieces, shape[1]};
  }
  if (loop.projected) {
    const Matrix& x0 = loop.projected->x0;
    arrays.push_back(list("projected/x0", {x0.data(), x0.data() + x0.size()}));
    arrays.push_back(scalar("projected/cost", loop.projected->optimal.cost));
    add_response(arrays, "projected/", loop.projected->optimal);
  }
  return arrays;
}

// A solution that was read from a file may be for another model than the one that was simulated.
bool is_refuted(const SolutionData& solution, const std::string& contradiction) {
  return !contradiction.empty() && solution.converged() && solution.recorded_options.empty();
}

void write_result(const Solution& solution, const ClosedLoop& closed_loop,
                  const std::string& path) {
  checked_time(solution.data(), 0);
  const std::string& contradiction = closed_loop.contradiction;
  write_result(solution.data(), path, closed_loop_arrays(closed_loop),
               is_refuted(solution.data(), contradiction) ? contradiction : "");
}

}  // namespace pdre
