#include "cli/triangles.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/sparse.hpp"
#include "pdre/error.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

struct Pattern {
  bool lower = false, upper = false;
  bool unit_diagonal = true;
  double trace = 0;
  double mirrored_sum = 0;  ///< Of all entries, with those off the diagonal twice.

  bool is_triangle() const { return lower != upper; }
  bool is_diagonal() const { return !lower && !upper; }

  // A stiffness is semidefinite, so that its entries add up to zero or to the sign of its trace.
  // Those of a chain in which each state drives the next do not.
  bool is_half_a_stiffness() const {
    constexpr double kPrintedDigits = 1e-3;
    return is_triangle() && trace != 0 && mirrored_sum / trace > -kPrintedDigits;
  }
  // In diffusion only the boundary adds to that sum: a fifth of the trace on a mesh of 5×5.
  bool is_half_a_laplacian() const { return is_half_a_stiffness() && mirrored_sum / trace < 0.25; }
};

Pattern pattern_of(Mat aij) {
  const Layout layout = Layout::of_rows(aij);
  Pattern own;
  for (PetscInt i = 0; i < layout.local_rows() && !(own.lower && own.upper); ++i) {
    const PetscInt row = layout.first_row() + i;
    for (const auto& [col, value] : row_of(aij, row)) {
      if (value == 0) continue;
      own.lower |= col < row;
      own.upper |= col > row;
      own.unit_diagonal &= col != row || value == 1;
      own.trace += col == row ? value : 0;
      own.mirrored_sum += col == row ? value : 2 * value;
    }
  }
  const MPI_Comm comm = layout.comm();
  return {on_any_rank(comm, own.lower), on_any_rank(comm, own.upper),
          !on_any_rank(comm, !own.unit_diagonal), sum_over_ranks(comm, own.trace),
          sum_over_ranks(comm, own.mirrored_sum)};
}

// A triangular A or E alone is common, as in a cascade or an upwind scheme.
std::vector<std::string> halves(const Equation& equation) {
  std::vector<std::string> names;
  if (equation.M != nullptr) {
    const bool mass = is_triangle(equation.M);
    if (mass) names.emplace_back("M");
    for (const auto& [name, a] : {std::pair{"K", equation.K}, {"damping", equation.damping}}) {
      if (a != nullptr && (mass ? is_triangle(a) : pattern_of(a).is_half_a_stiffness()))
        names.emplace_back(name);
    }
  } else if (equation.A != nullptr && equation.E != nullptr) {
    const Pattern e = pattern_of(equation.E), a = pattern_of(equation.A);
    if (e.is_triangle() && a.is_triangle()) names = {"A", "E"};
    if (e.is_diagonal() && !e.unit_diagonal && a.is_half_a_laplacian()) names = {"A"};
  }
  return names;
}

}  // namespace

std::optional<Triangles> chosen_triangles() {
  const std::optional<int> choice = choice_option("-triangles", {"general", "symmetric"});
  return choice ? std::optional(static_cast<Triangles>(*choice)) : std::nullopt;
}

bool is_triangle(Mat aij) { return pattern_of(aij).is_triangle(); }

void refuse_triangles(const Equation& equation) {
  const std::vector<std::string> names = halves(equation);
  if (names.empty()) return;
  const bool one = names.size() == 1;
  throw InputError(text(joined(names, " and "), one ? " has" : " have",
                        " entries on one side of the diagonal only, as when one triangle of a "
                        "symmetric matrix is exported. Add -triangles symmetric to mirror them, or "
                        "-triangles general if the model is as stored"));
}

}  // namespace pdre
