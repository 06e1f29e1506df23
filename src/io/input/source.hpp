#pragma once

// What every reader provides. The readers know nothing of MPI or PETSc.

#include <cmath>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "core/text.hpp"
#include "pdre/error.hpp"

namespace pdre::input {

using Index = std::int64_t;

template <class... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  throw InputError(text(parts...));
}

/// Runs `work`, and puts `place()` in front of the message if it refuses something.
template <class Place, class Work>
auto at_place(const Place& place, const Work& work) {
  try {
    return work();
  } catch (const InputError& error) {
    refuse(place(), ": ", error.what());
  }
}

/// A sound variable of another kind, which the next four functions throw.
class NotAMatrix : public InputError {
 public:
  using InputError::InputError;
};

[[noreturn]] void refuse_complex();
[[noreturn]] void refuse_text();
[[noreturn]] void refuse_object();
[[noreturn]] void refuse_dimensions(int count);

/// Text from a file, cut short and made safe for a terminal.
std::string printable(std::string_view raw);
std::string lower_case(std::string_view word);

/// a·b for sizes, which stops at a value larger than any file instead of overflowing.
Index capped_product(Index a, Index b);

struct Shape {
  Index rows = 0;
  Index cols = 0;
  Index entries = 0;        ///< How many the file stores, at most.
  bool unoriented = false;  ///< A list of numbers, which may serve as a row or as a column.

  static Shape dense(Index rows, Index cols) { return {rows, cols, capped_product(rows, cols)}; }
  static Shape list(Index length) { return {length, 1, length, true}; }
};

/// One of several equal parts of a file, to be read by one rank.
struct Share {
  int part = 0;
  int parts = 1;
  Index entries_before = 0;  ///< The sum of `count_entries` over the earlier parts.

  /// Where the part starts and ends among `count` lines. PETSc splits rows in the same way.
  Index begin(Index count) const {
    return count / parts * part + std::min<Index>(part, count % parts);
  }
  Index end(Index count) const { return Share{part + 1, parts}.begin(count); }
};

/// Receives the entries of a matrix in any order. Repeated entries add up.
class EntrySink {
 public:
  explicit EntrySink(const Shape& shape, bool takes_nan = false)
      : shape_(shape), takes_nan_(takes_nan) {}
  virtual ~EntrySink() = default;

  /// Indices count from 0. Refuses an entry outside the matrix or not finite, and drops zeros.
  void add(Index row, Index col, double value) {
    const bool inside = row >= 0 && row < shape_.rows && col >= 0 && col < shape_.cols;
    if (!inside || (takes_nan_ ? std::isinf(value) : !std::isfinite(value)))
      refuse_entry(row, col, value);
    if (value != 0) take(row, col, value);
  }

 private:
  virtual void take(Index row, Index col, double value) = 0;
  [[noreturn]] void refuse_entry(Index row, Index col, double value) const;

  Shape shape_;
  bool takes_nan_;
};

/// What a text table says beside its numbers.
struct TableHints {
  bool may_have_labels = false;   ///< In its first column.
  bool may_list_entries = false;  ///< Its three columns look like row, column and value.
  bool starts_with_time = false;  ///< By its heading. Only from `with_time_first`.
  bool is_settled = false;        ///< The user has said that it is to be taken as it stands.
};

/// A matrix in a file that is known to be long enough for it.
class Source {
 public:
  virtual ~Source() = default;

  virtual Shape shape() const = 0;
  virtual TableHints hints() const { return {}; }
  /// For a table that may have labels.
  virtual std::shared_ptr<const Source> without_labels() const { return nullptr; }
  /// A text table with the column or the row labels that are its times in front. Otherwise null.
  virtual std::shared_ptr<const Source> with_time_first() const { return nullptr; }
  /// Only for a format in which a share's place in the file depends on the shares before it.
  virtual Index count_entries(const Share& /*share*/) const { return 0; }
  /// A format that cannot be read in parallel is only ever asked for the whole.
  virtual void read(const Share& share, EntrySink& sink) const = 0;
};

using SourcePtr = std::shared_ptr<const Source>;

/// How many values a reader fetches at a time.
constexpr Index kBatch = Index{1} << 18;

/// Consecutive rows of a CSR matrix or columns of a CSC matrix.
struct CompressedLines {
  bool by_rows = true;
  Index first_line = 0;
  std::vector<Index> starts;  ///< One more than there are lines.
  Index stored = 0;           ///< The length of the arrays of indices and values.
  /// Fills both spans from the given position of these arrays.
  std::function<void(Index position, std::span<Index> indices, std::span<double> values)> fetch;
};

void read_compressed(const CompressedLines& lines, EntrySink& sink);

}  // namespace pdre::input
