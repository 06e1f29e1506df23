#pragma once

#include <cstdlib>
#include <memory>
#include <new>

#include "dense/huge_pages.hpp"

namespace pdre {

/// Uninitialised numbers, aligned for vector loads.
template <class Number>
class LargeArray {
 public:
  LargeArray() = default;
  explicit LargeArray(std::size_t size) : size_(size) {
    constexpr std::size_t kCacheLine = 64;
    const std::size_t bytes = (size * sizeof(Number) / kCacheLine + 1) * kCacheLine;
    data_.reset(static_cast<Number*>(std::aligned_alloc(kCacheLine, bytes)));
    if (!data_) throw std::bad_alloc();
    prefer_huge_pages(data_.get(), bytes);
  }

  std::size_t size() const { return size_; }
  Number* data() const { return data_.get(); }
  /// Changes the size, within that which it was made with.
  void end_at(const Number* end) { size_ = end - data(); }

 private:
  struct Free {
    void operator()(Number* data) const { std::free(data); }
  };
  std::unique_ptr<Number, Free> data_;
  std::size_t size_ = 0;
};

}  // namespace pdre
