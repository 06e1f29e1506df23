#pragma once

#include <algorithm>
#include <list>
#include <optional>
#include <utility>
#include <vector>

namespace pdre {

/// The solvers of the shifts in use, up to a bound on their number.
template <class Solver, class Shift = double>
class ShiftCache {
 public:
  explicit ShiftCache(int capacity) : capacity_(std::max(capacity, 1)) {}

  std::size_t capacity() const { return capacity_; }
  /// How many solvers there are, with the spares.
  std::size_t held() const { return entries_.size() + retired_.size(); }
  /// Lowers the capacity to that, so that new solvers take the place of idle ones. False if that
  /// changes nothing, or leaves no room for `busy` solvers at a time.
  bool stop_growing(std::size_t busy) {
    if (held() < std::max<std::size_t>(busy, 1) || held() >= capacity_) return false;
    capacity_ = held();
    return true;
  }

  /// The solver for `sigma`, which counts as used, or null.
  Solver* find(Shift sigma) {
    const auto found = std::ranges::find(entries_, sigma, &Entry::first);
    if (found == entries_.end()) return nullptr;
    entries_.splice(entries_.begin(), entries_, found);
    return &found->second;
  }

  /// The solvers that `added` new ones would leave in place, the most recently used first.
  std::vector<const Solver*> kept_after(std::size_t added) const {
    std::vector<const Solver*> kept;
    for (const Entry& entry : entries_) {
      if (kept.size() + added < capacity_) kept.push_back(&entry.second);
    }
    return kept;
  }

  /// The solver for `sigma`. A new one comes from `make(spare)`, where `spare` is the least
  /// recently used solver if that has to give way, so that its analysis can be reused.
  template <class Make>
  Solver& get(Shift sigma, const Make& make) {
    if (Solver* found = find(sigma)) return *found;
    std::optional<Solver> spare;
    if (retired_.empty() && entries_.size() >= capacity_) retire(entries_.back().first);
    if (!retired_.empty()) {
      spare = std::move(retired_.front().second);
      retired_.pop_front();
    }
    entries_.emplace_front(sigma, make(std::move(spare)));
    return entries_.front().second;
  }

  /// Makes this shift's solver a spare. Spares are handed out in this order.
  void retire(Shift sigma) {
    const auto found = std::ranges::find(entries_, sigma, &Entry::first);
    if (found != entries_.end()) retired_.splice(retired_.end(), entries_, found);
  }
  void drop_spares() { retired_.clear(); }
  void erase(Shift sigma) {
    entries_.remove_if([sigma](const auto& entry) { return entry.first == sigma; });
  }
  void clear() {
    entries_.clear();
    retired_.clear();
  }

 private:
  using Entry = std::pair<Shift, Solver>;

  std::size_t capacity_;
  std::list<Entry> entries_, retired_;
};

}  // namespace pdre
