#pragma once

#include <set>
#include <string>
#include <vector>

#include "pdre/handle.hpp"
#include "pdre/problem.hpp"

namespace pdre {

/// Tells whether the Mats of a checked Equation have changed, without keeping them alive. It goes
/// by their products, since PETSc does not count a change of a borrowed array or of a nest's block.
/// A matrix-free A or E is left out: its products need not be the same twice.
class WatchedMatrices {
 public:
  /// Collective.
  explicit WatchedMatrices(const Equation& equation);
  ~WatchedMatrices();
  WatchedMatrices(const WatchedMatrices&) = delete;
  WatchedMatrices& operator=(const WatchedMatrices&) = delete;

  /// Collective. The name of one that has changed, or nothing. `except` names fields.
  std::string first_changed(const std::set<std::string>& except = {}) const;

 private:
  struct Watched {
    std::string name;
    Mat matrix = nullptr;
    bool transposed = false;
    std::size_t product_hash = 0;
    /// The matrix holds the only other reference to it, for as long as it exists.
    Handle<PetscContainer> token = {};

    bool exists() const;
    std::string token_name() const;
  };

  void watch(const std::string& name, Mat a, bool transposed = false);

  std::vector<Watched> all_;
};

}  // namespace pdre
