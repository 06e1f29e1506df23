#include "problem/single_precision.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "linalg/sparse.hpp"
#include "problem/weights.hpp"

namespace pdre {
namespace {

enum class Digits { few, single, more };

// One rounded float in 256 has no more than 16 bits.
Digits digits_of(double value) {
  int exponent = 0;
  const double mantissa = std::frexp(value, &exponent);
  const auto fits = [&](double scale) { return std::trunc(mantissa * scale) == mantissa * scale; };
  return fits(0x1p16) ? Digits::few : fits(0x1p24) ? Digits::single : Digits::more;
}

}  // namespace

bool is_single_precision(View a) {
  Digits most = Digits::few;
  for (int j = 0; j < a.cols; ++j) {
    for (int i = 0; i < a.rows; ++i) most = std::max(most, digits_of(a(i, j)));
  }
  return most == Digits::single;
}

double rounded_to_single(double value) {
  int exponent = 0;
  const double mantissa = static_cast<float>(std::frexp(value, &exponent));
  return std::ldexp(mantissa, exponent);
}

double rounding_defect(View a) { return is_single_precision(a) ? kSingleDefect : kRoundingDefect; }

double rounding_defect(Mat a) {
  if (!has_entries(a)) return kRoundingDefect;
  PetscBool dense = PETSC_FALSE;
  check(PetscObjectTypeCompareAny(as_object(a), &dense, MATSEQDENSE, MATMPIDENSE, ""));
  const Handle<Mat> stored = dense == PETSC_TRUE ? Handle<Mat>::share(a) : as_aij(a);
  PetscInt first = 0, end = 0;
  check(MatGetOwnershipRange(stored, &first, &end));
  Digits most = Digits::few;
  for (PetscInt i = first; i < end && most != Digits::more; ++i) {
    for (const auto& [column, value] : row_of(stored, i)) most = std::max(most, digits_of(value));
  }
  const double overall = max_over_ranks(PetscObjectComm(as_object(a)), static_cast<int>(most));
  return overall == static_cast<int>(Digits::single) ? kSingleDefect : kRoundingDefect;
}

}  // namespace pdre
