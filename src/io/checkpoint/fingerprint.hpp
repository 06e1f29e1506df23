#pragma once

#include <map>
#include <optional>
#include <string>

#include "problem/problem_data.hpp"

namespace pdre {

/// A few numbers that stand for a matrix, and how far rounding may have moved each of them.
struct Digest {
  Matrix values;
  Matrix slack;
};

/// Tells one equation from another, by the names that the user has for the matrices. A hash would
/// not do: data that a program has computed differ in the last digits between rank counts, and Z0
/// by an orthogonal factor. The horizon is no part of it.
using Fingerprint = std::map<std::string, Digest>;

/// Collective. The same up to rounding for any row layout. It costs four products with Aᵀ and Eᵀ.
/// Checkpoints keep the result, so what it computes belongs to their format.
Fingerprint fingerprint_of(const ProblemData& problem, const Operator& pencil);

/// Its probes, and its parts for A and E with these.
Block fingerprint_probes(const Layout& layout);
Fingerprint pencil_fingerprint(const Operator& pencil, const Block& probes);

/// The name of a matrix that differs by more than rounding, if there is one.
std::optional<std::string> first_difference(const Fingerprint& a, const Fingerprint& b);

}  // namespace pdre
