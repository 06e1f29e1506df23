#pragma once

#include <algorithm>
#include <list>
#include <optional>
#include <utility>

namespace pdre {

/// The solvers of the shifts in use, up to a bound on their number.
template <class Solver, class Shift = double>
class ShiftCache {
 public:
  explicit ShiftCache(int capacity) : capacity_(std::max(capacity, 1)) {}

  /// The solver for `sigma`. A new one comes from `make(spare)`, where `spare` is the least
  /// recently used solver if that has to give way, so that its analysis can be reused.
  template <class Make>
  Solver& get(Shift sigma, const Make& make) {
    const auto found = std::find_if(entries_.begin(), entries_.end(),
                                    [sigma](const auto& entry) { return entry.first == sigma; });
    if (found != entries_.end()) {
      entries_.splice(entries_.begin(), entries_, found);
    } else {
      std::optional<Solver> spare = std::exchange(retired_, std::nullopt);
      if (!spare && entries_.size() >= capacity_) {
        spare = std::move(entries_.back().second);
        entries_.pop_back();
      }
      entries_.emplace_front(sigma, make(std::move(spare)));
    }
    return entries_.front().second;
  }

  /// Makes this shift's solver the next spare.
  void retire(Shift sigma) {
    for (auto& entry : entries_) {
      if (entry.first == sigma) retired_ = std::move(entry.second);
    }
    erase(sigma);
  }
  void erase(Shift sigma) {
    entries_.remove_if([sigma](const auto& entry) { return entry.first == sigma; });
  }
  void clear() {
    entries_.clear();
    retired_.reset();
  }

 private:
  std::size_t capacity_;
  std::optional<Solver> retired_;
  std::list<std::pair<Shift, Solver>> entries_;
};

}  // namespace pdre
