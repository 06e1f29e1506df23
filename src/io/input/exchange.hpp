#pragma once

#include "io/input/source.hpp"
#include "linalg/block.hpp"

namespace pdre::input {

/// Reads this rank's share of a matrix, which may be nothing. It must not communicate.
using ReadShare = std::function<void(EntrySink&)>;

// Both are collective. The entries go to the ranks that own their rows, a batch at a time, and a
// refusal on one rank is thrown on all. `shape` is that of the file; the result is its transpose if
// `transposed` is set.

Block collect_block(const Shape& shape, bool transposed, const Layout& layout,
                    const ReadShare& read);
/// A square AIJ matrix, with its columns split like its rows.
Handle<Mat> collect_sparse(const Shape& shape, const Layout& layout, const ReadShare& read);

}  // namespace pdre::input
