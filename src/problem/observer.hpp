#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "linalg/block.hpp"
#include "pdre/options.hpp"
#include "problem/series.hpp"

namespace pdre {

/// What a solver needs to continue, by names of its own choice. The large parts are borrowed.
struct State {
  /// Rank 0's are saved.
  std::map<std::string, Matrix> values;
  /// Tall matrices in the layout of the problem, each as this rank's rows of its panels.
  std::map<std::string, std::vector<View>> blocks;
  /// Rank 0's are saved.
  std::map<std::string, const Series*> series;

  /// Adds the numbers, lists and matrices that `record.fields(visit)` names, under `prefix`.
  template <class Record>
  void put(const std::string& prefix, Record record) {
    record.fields([&]<class Field>(const char* name, const Field& field) {
      if constexpr (std::is_same_v<Field, Matrix>) {
        values[prefix + name] = field;
      } else if constexpr (std::is_scalar_v<Field>) {
        values[prefix + name] = {{static_cast<double>(field)}};
      } else {
        values[prefix + name] = as_row(field);
      }
    });
  }
};

/// A State read back, on whatever ranks there are now. It comes from the same equation and
/// Options::type; the horizon, the stored times, the tolerance and other options may have changed,
/// and the solver keeps what still applies.
struct SavedState {
  /// On all ranks.
  std::map<std::string, Matrix> values;
  /// Each tall matrix in pieces, from left to right.
  std::map<std::string, std::vector<Block>> blocks;
  /// The keys on all ranks, the items on rank 0.
  std::map<std::string, Series> series;

  /// The record that State::put saved. Fields that are missing keep their defaults.
  template <class Record>
  Record get(const std::string& prefix, Record record = {}) const {
    record.fields([&]<class Field>(const char* name, Field& field) {
      const auto found = values.find(prefix + name);
      if (found == values.end()) return;
      if constexpr (std::is_same_v<Field, Matrix>) {
        field = found->second;
      } else if constexpr (std::is_scalar_v<Field>) {
        field = static_cast<Field>(entries_of(found->second).at(0));
      } else {
        field = entries_of(found->second);
      }
    });
    return record;
  }
};

/// Ends a solve on request. Observer::offer throws it on all ranks, and solvers let it pass.
class Stopped : public std::exception {};

/// A solver's link to monitors and checkpoints. This base class ignores both.
class Observer {
 public:
  virtual ~Observer() = default;

  /// Collective. One line of history; the observer fills in `seconds`.
  virtual void report(const Progress& /*progress*/) {}

  /// Cheap, and called on all ranks. Says how far the work towards the next line has come.
  virtual void working(const std::string& /*words*/) {}

  /// Called on all ranks. The error that was measured after a pass of so many time steps.
  virtual void tested_steps(int /*count*/, double /*error*/) {}

  /// Called on all ranks. What the user should know now, and not only after the solve.
  virtual void warn(const std::string& /*message*/) {}

  /// Collective and cheap. The solve could be continued from here: if a checkpoint is due, `state`
  /// is called on all ranks and saved. Throws Stopped if the solve is to end.
  virtual void offer(const std::function<State()>& /*state*/) {}

  /// Collective. The state at the end, saved whenever checkpoints are on.
  virtual void finish(const std::function<State()>& /*state*/) {}
};

}  // namespace pdre
