#pragma once

// What a solve needs of memory and disk, and how wide its data may be.

#include "core/machine.hpp"
#include "linalg/block.hpp"

namespace pdre {

struct Options;
struct ProblemData;

/// A narrower first block that leaves no room for a step is solved on all the same, since that
/// takes no time.
constexpr int kWideBlock = 50;

/// Of inputs, and of outputs. The weights are dense, and are factored.
constexpr PetscInt kMostPorts = 3000;

/// Throws InputError if there are more.
void require_few_ports(PetscInt inputs, PetscInt outputs);

/// Collective. A lower bound, which takes a small part of the time that making them a basis would.
int independent_columns(Block x);

/// About how many blocks, each as wide as the data, hold X to this tolerance if the model is stiff.
int blocks_for(double rtol);

/// Throws InputError, for a block that leaves no room for a second within the limit on the basis.
[[noreturn]] void refuse_first_block(int width, const Options& options);

/// What a round of steps with so many new columns holds for a while, on a rank with so many rows.
double working_bytes(double rows, double columns);

/// What a rank holds while it solves the small equation on so many columns.
double small_equation_bytes(double columns, double round_width);

/// What any solver takes beyond the model, linear solvers apart, on a rank with so many rows and
/// entries of A and E, for so many outputs and columns of Z0.
double least_solve_bytes(double rows, double entries, double width);

/// Collective. Throws OutOfMemory unless there is room for that.
void require_room_for_solve(const ProblemData& problem);

/// How many columns of a basis fit in memory beside all else that the ranks hold. Collective.
class BasisCapacity {
 public:
  /// A round of steps adds up to `round_width` columns.
  struct Basis {
    int columns = 0;
    int round_width = 0;
  };

  BasisCapacity(Layout layout, const Basis& basis);

  /// Looks at the memory again, if there may be new linear solvers, or the basis has grown much or
  /// is near its limit.
  void update(const Basis& basis);
  /// Something else has not found room, so the basis stays as it is.
  void exhaust(int columns) { at_end_ = columns_ = columns; }

  /// Throws OutOfMemory, for a basis that has to have more columns than fit.
  [[noreturn]] void refuse(int columns) const;

  /// Not collective.
  int columns() const { return columns_; }
  std::string allowance() const { return room_.allowance(); }

 private:
  void measure(const Basis& basis);
  double reserved_columns() const;

  Layout layout_;
  Headroom room_;
  Basis measured_;
  bool has_grown_ = false;
  int at_end_ = 0;  ///< The most for which the small equation and the result fit.
  int columns_ = 0;
};

/// Collective. Throws InputError if a Series of `count` matrices of order `columns` cannot be kept
/// in rank 0's memory and scratch folder.
void require_room_for_series(MPI_Comm comm, double count, int columns);

}  // namespace pdre
