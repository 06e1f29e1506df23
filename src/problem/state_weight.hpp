#pragma once

#include "linalg/operator.hpp"
#include "pdre/problem.hpp"

namespace pdre {

/// The matrices of ∫xᵀWx and x(T)ᵀWx(T), each of any rank, or null.
struct StateWeights {
  std::shared_ptr<Handle<Mat>> running, terminal;

  bool any() const { return running || terminal; }
  /// Collective. xᵀWx.
  Matrix running_cost(const Block& x) const;
  Matrix terminal_cost(const Block& x) const;
};

/// Collective. The sum of the weight's terms, or null if it has none. Its matrix has been checked
/// for its size. Throws InputError, which begins with `name`.
std::shared_ptr<Handle<Mat>> assembled_weight(const char* name, const StateWeight& weight,
                                              const PencilSource& source);

}  // namespace pdre
