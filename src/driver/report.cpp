#include "driver/report.hpp"

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "driver/blas_note.hpp"
#include "problem/option_text.hpp"

namespace pdre {
namespace {

std::string counted(long count, const char* noun) {
  return text(count, ' ', noun, count == 1 ? "" : "s");
}

std::string view_text(const ProblemData& problem, const SolutionData& solution) {
  std::string view = text("Riccati solver: ", describe(problem), '\n');
  if (!solution.method.empty()) view += text("  method: ", solution.method, '\n');
  if (!solution.linear_solver.empty()) {
    view += text("  linear solver: ", solution.linear_solver, '\n');
  }
  if (const std::string note = blas_note(); !note.empty()) view += text("  note: ", note, '\n');
  std::istringstream options(option_text(solution.options));
  for (std::string line; std::getline(options, line);) view += text("  ", line, '\n');
  return view;
}

std::string reason_text(const SolutionData& solution) {
  return text("Riccati solve ", solution.converged() ? "converged" : "did not converge", " due to ",
              to_string(solution.reason), " iterations ", solution.iterations, '\n');
}

}  // namespace

std::string describe(const ProblemData& problem) {
  const bool filter = problem.form == Form::filter;
  const int inputs = (filter ? problem.Ct : problem.B).cols();
  const int outputs = (filter ? problem.B : problem.Ct).cols();
  const std::string kind =
      text(problem.axis.discrete     ? "discrete, "
           : problem.axis.period > 0 ? text("sample time ", problem.axis.period, ", ")
                                     : "",
           problem.terms.any() ? "time-varying, " : "");
  return text(filter ? "filter" : "control", " form, ", kind,
              counted(problem.layout().size(), "state"), ", ", counted(inputs, "input"), ", ",
              counted(outputs, "output"), ", T = ", problem.final_time, ", ",
              counted(size_of(problem.comm()), "rank"));
}

void print_requested_reports(const ProblemData& problem, const SolutionData& solution) {
  std::string report;
  if (solution.options.view) report += view_text(problem, solution);
  if (solution.options.converged_reason) report += reason_text(solution);
  if (!report.empty()) check(PetscPrintf(problem.comm(), "%s", report.c_str()));
}

}  // namespace pdre
