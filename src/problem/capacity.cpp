#include "problem/capacity.hpp"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <limits>
#include <utility>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "linalg/panels.hpp"
#include "problem/problem_data.hpp"
#include "problem/series.hpp"

namespace pdre {
namespace {

constexpr double kGiB = 1 << 30;
// Each time has its place in several lists, even when its matrix is on disk.
constexpr double kMemoryPerTime = 64;

// The blocks that a round of steps and a test hold beside the basis, in widths of a round. Measured
// on convection and diffusion in 2D and 3D.
constexpr double kWorkingRounds = 5;

double local_entries(const std::shared_ptr<Handle<Mat>>& a) {
  PetscBool aij = PETSC_FALSE;
  if (a) check(PetscObjectTypeCompareAny(as_object(*a), &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (aij == PETSC_FALSE) return 0;
  MatInfo info;
  check(MatGetInfo(*a, MAT_LOCAL, &info));
  return info.nz_used;
}

int as_count(double columns) { return static_cast<int>(std::clamp(columns, 0.0, 1e9)); }

}  // namespace

void require_few_ports(PetscInt inputs, PetscInt outputs) {
  if (std::max(inputs, outputs) <= kMostPorts) return;
  throw InputError(text("the model has ", inputs, " inputs and ", outputs,
                        " outputs, but the limit is ", kMostPorts,
                        " of each. A weight on the whole state may have any rank"));
}

int independent_columns(Block x) {
  constexpr double kClearlyIndependent = 1e-8;
  x = with_unit_columns(std::move(x));
  Matrix gram = outer(tr(x.local));
  sum_over_ranks(x.comm(), gram);
  return from_root(x.comm(), [&] { return semidefinite_factor(gram, kClearlyIndependent).cols(); });
}

int blocks_for(double rtol) {
  // The fewest on stiff diffusion in 2D, with 20 to 50 random outputs.
  constexpr double kBlocksPerDigit = 2.6;
  return std::max(static_cast<int>(std::ceil(-std::log10(rtol) * kBlocksPerDigit)), 2);
}

void refuse_first_block(int width, const Options& options) {
  throw InputError(text("the outputs and X0 give blocks of ", width,
                        " independent columns, and a basis needs at least two, but -",
                        options.prefix, "dre_max_columns is ", options.max_columns));
}

double working_bytes(double rows, double columns) {
  return kWorkingRounds * sizeof(double) * rows * columns;
}

// The small equation holds square matrices, and factors of the solution, whose rank grows with the
// width of a round. Measured on diffusion with 20 to 50 outputs and on a wave with one.
double small_equation_bytes(double columns, double round_width) {
  constexpr double kSquares = 35, kFactors = 115, kRoundsInFactor = 32;
  const double rank = std::min(columns, kRoundsInFactor * round_width);
  return sizeof(double) * columns * (kSquares * columns + kFactors * rank);
}

// Two copies of the matrices; the data, three blocks of a basis, and the work for one more.
double least_solve_bytes(double rows, double entries, double width) {
  return 2 * entries * (sizeof(double) + sizeof(PetscInt)) + 4 * sizeof(double) * rows * width +
         working_bytes(rows, width);
}

void require_room_for_solve(const ProblemData& problem) {
  const Layout& layout = problem.layout();
  const double width =
      std::min<double>(problem.weights.output_factor.cols() + problem.Z0.cols(), layout.size());
  const double entries = local_entries(problem.source.A) + local_entries(problem.source.E);
  require_memory(layout.comm(),
                 least_solve_bytes(layout.local_rows(), entries, std::max(width, 1.0)),
                 text("a solve with ", layout.size(), " states"));
}

// In the end the linear solvers are freed, and the basis may be held twice.
BasisCapacity::BasisCapacity(Layout layout, const Basis& basis) : layout_(std::move(layout)) {
  measure(basis);
  const double left = std::max(room_.left() + room_.wanted * basis.columns, 0.0);
  // Each other rank under the same limit holds the two matrices that the small equation comes from.
  const int node = size_of(node_of(layout_.comm()));
  const double others = room_.limit.group == 0 ? 0 : max_over_ranks(layout_.comm(), node) - 1;
  for (int step = 1 << 29; step > 0; step /= 2) {
    const double more = at_end_ + step;
    const double small =
        small_equation_bytes(more, basis.round_width) + others * 2 * sizeof(double) * more * more;
    if (2 * more * room_.wanted + small <= left) at_end_ += step;
  }
  columns_ = std::min(columns_, at_end_);
}

void BasisCapacity::update(const Basis& basis) {
  constexpr int kMuch = 4;
  const bool same_solvers =
      basis.round_width == measured_.round_width && std::exchange(has_grown_, true);
  if (same_solvers && basis.columns < kMuch * measured_.columns && kMuch * basis.columns < columns_)
    return;
  measure(basis);
  columns_ = std::min(columns_, at_end_);
}

void BasisCapacity::measure(const Basis& basis) {
  room_ = headroom(layout_.comm(), sizeof(double) * static_cast<double>(layout_.local_rows()));
  measured_ = basis;
  columns_ = as_count(basis.columns + room_.times() - reserved_columns());
}

double BasisCapacity::reserved_columns() const {
  return kWorkingRounds * measured_.round_width + Panels::spare_columns(measured_.columns);
}

void BasisCapacity::refuse(int columns) const {
  const double growth = reserved_columns() + columns - measured_.columns;
  const double in_the_end = (2.0 * columns - measured_.columns) * room_.wanted +
                            small_equation_bytes(columns, measured_.round_width);
  refuse_for_memory(layout_.comm(),
                    {room_.limit, room_.used, std::max(growth * room_.wanted, in_the_end)},
                    text("a first basis of ", columns, " columns"));
}

void require_room_for_series(MPI_Comm comm, double count, int columns) {
  const std::string subject = formatted("keeping %.0f stored times", count);
  // What is in use does not count, so that a solve which has filled the memory still delivers.
  const Headroom room = headroom(comm, rank_of(comm) == 0 ? count * kMemoryPerTime : 0);
  if (room.wanted > room.limit.bytes) refuse_for_memory(comm, room, subject, "Lower -dre_steps");
  if (count > std::numeric_limits<int>::max())
    throw InputError(subject + " is beyond an index. Lower -dre_steps");
  on_root(comm, [&] {
    const double bytes = count * columns * columns * sizeof(double);
    if (bytes <= Series::kMemoryBudget) return;
    std::error_code fault;
    const std::string folder = scratch_folder();
    const auto space = std::filesystem::space(folder, fault);
    const double available = fault ? 0 : static_cast<double>(space.available);
    if (bytes - Series::kMemoryBudget <= available) return;
    throw InputError(formatted(
        "%.0f stored times need %.1f GiB of disk for a basis of %d columns, and the scratch folder "
        "%s has %.1f GiB free. Lower -dre_steps, or set TMPDIR",
        count, bytes / kGiB, columns, folder.c_str(), available / kGiB));
  });
}

}  // namespace pdre
