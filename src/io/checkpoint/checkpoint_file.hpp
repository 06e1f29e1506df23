#pragma once

#include <optional>
#include <string>
#include <vector>

#include "io/checkpoint/fingerprint.hpp"
#include "linalg/row_permutation.hpp"
#include "problem/observer.hpp"
#include "problem/problem_data.hpp"

namespace pdre {

struct Checkpoint {
  SavedState state;
  std::vector<Progress> history;
};

/// The file Options::checkpoint of one solve, as docs/formats.md describes it. All functions that
/// open it are collective.
class CheckpointFile {
 public:
  /// Throws InputError if the file cannot be written, or if writing would destroy something that
  /// is no checkpoint. The problem and the options must outlive this. With an `order`, the pencil
  /// and the states are in that, while the file is in the problem's.
  CheckpointFile(const ProblemData& problem, const Operator& pencil, const Options& options,
                 const RowPermutation* order = nullptr);

  /// Nothing unless Options::resume is set and the file exists. Throws InputError if the file is
  /// damaged, or belongs to another equation or solver.
  std::optional<Checkpoint> load() const;

  /// Replaces the file in one step, or throws OutputError and leaves it as it was.
  void save(const State& state, const std::vector<Progress>& history);

  /// Where the next `save` moves a checkpoint that this solve does not continue. Else empty.
  const std::string& backup() const { return backup_; }

 private:
  const ProblemData& problem_;
  const RowPermutation* order_;
  std::unique_ptr<const Operator> in_given_order_;
  const Operator& pencil_;
  const Options& options_;
  bool exists_ = false;
  std::string backup_;
  Fingerprint fingerprint_;
};

}  // namespace pdre
