#pragma once

// Cheap, rough estimates of the spectrum of E⁻ᵀAᵀ. All are collective and give rank 0's answer.

#include "krylov/arnoldi.hpp"

namespace pdre {

/// The largest magnitude of an eigenvalue, by a few steps of the power method.
double estimate_fastest_rate(const Arnoldi& arnoldi);

/// The magnitude of the Ritz value that has `slower` smaller ones, or of the largest.
double ritz_rate(const Arnoldi& arnoldi, int slower);

/// The distance from `shift` to the nearest eigenvalue, by inverse iteration; 0 if A − shift·E is
/// singular.
double distance_to_spectrum(const Arnoldi& arnoldi, double shift);

}  // namespace pdre
