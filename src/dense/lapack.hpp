#pragma once

// For the sources of dense/ only: nothing above this folder calls LAPACK itself.

#include <complex>
#include <string>

#define lapack_complex_float std::complex<float>
#define lapack_complex_double std::complex<double>
#include <cblas.h>
#include <lapacke.h>

#include "dense/factor.hpp"

namespace pdre {

inline void require_success(lapack_int info, const char* routine) {
  if (info != 0) throw Breakdown(std::string(routine) + " returned " + std::to_string(info));
}

}  // namespace pdre
