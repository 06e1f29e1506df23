#pragma once

// Cheap, rough estimates of the spectrum of E⁻ᵀAᵀ. All are collective and give rank 0's answer.

#include "krylov/arnoldi.hpp"

namespace pdre {

/// The largest magnitude of an eigenvalue, by a few steps of the power method.
double estimate_fastest_rate(const Arnoldi& arnoldi);

/// The smallest magnitude of a Ritz value. It falls as the basis grows.
double slowest_ritz_rate(const Arnoldi& arnoldi);

/// The distance from `shift` to the nearest eigenvalue, by inverse iteration; 0 if A − shift·E is
/// singular.
double distance_to_spectrum(const Arnoldi& arnoldi, double shift);

}  // namespace pdre
