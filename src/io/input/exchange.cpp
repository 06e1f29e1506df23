#include "io/input/exchange.hpp"

#include <algorithm>
#include <deque>
#include <exception>
#include <numeric>

#include "core/mpi.hpp"
#include "linalg/compressed_rows.hpp"

namespace pdre::input {
namespace {

struct Entry {
  PetscInt row;
  PetscInt col;
  double value;
};

// Takes an entry of one of this rank's rows.
using EntryConsumer = std::function<void(const Entry&)>;

// A rank with a full batch starts a round of exchange. Those that have finished or failed keep
// joining the rounds until all have, so none waits for one that has left.
class Exchange : public EntrySink {
 public:
  Exchange(const Shape& shape, bool transposed, const Layout& layout, EntryConsumer consume)
      : EntrySink(shape),
        transposed_(transposed),
        layout_(layout),
        consume_(std::move(consume)),
        first_rows_(size_of(layout.comm())),
        outgoing_(first_rows_.size()),
        // All ranks may send to the same one, and MPI counts bytes in an int.
        batch_(std::min<Index>(kBatch, INT32_MAX / sizeof(Entry) / first_rows_.size())) {
    const PetscInt first = layout.first_row();
    MPI_Allgather(&first, 1, MPIU_INT, first_rows_.data(), 1, MPIU_INT, layout.comm());
  }

  void run(const ReadShare& read) {
    attempt([&] { read(*this); });
    while (round(false)) {
    }
    agree_on_errors(layout_.comm(), [&] {
      if (failure_) std::rethrow_exception(failure_);
    });
  }

 private:
  void take(Index row, Index col, double value) override {
    if (transposed_) std::swap(row, col);
    const Entry entry{static_cast<PetscInt>(row), static_cast<PetscInt>(col), value};
    if (row >= layout_.first_row() && row < layout_.first_row() + layout_.local_rows()) {
      return consume_(entry);
    }
    const auto after = std::upper_bound(first_rows_.begin(), first_rows_.end(), entry.row);
    outgoing_[after - first_rows_.begin() - 1].push_back(entry);
    if (++waiting_ == batch_) round(true);
  }

  // Whether any rank is still reading.
  bool round(bool reading) {
    const std::size_t ranks = outgoing_.size();
    std::vector<Entry> sent;
    std::vector<int> sent_bytes(ranks), sent_at(ranks), received_bytes(ranks), received_at(ranks);
    for (std::size_t rank = 0; rank < ranks; ++rank) {
      const std::vector<Entry> outgoing = std::exchange(outgoing_[rank], {});
      sent_at[rank] = static_cast<int>(sent.size() * sizeof(Entry));
      sent_bytes[rank] = static_cast<int>(outgoing.size() * sizeof(Entry));
      sent.insert(sent.end(), outgoing.begin(), outgoing.end());
    }
    waiting_ = 0;
    MPI_Alltoall(sent_bytes.data(), 1, MPI_INT, received_bytes.data(), 1, MPI_INT, layout_.comm());
    std::exclusive_scan(received_bytes.begin(), received_bytes.end(), received_at.begin(), 0);
    std::vector<Entry> received((received_at.back() + received_bytes.back()) / sizeof(Entry));
    MPI_Alltoallv(sent.data(), sent_bytes.data(), sent_at.data(), MPI_BYTE, received.data(),
                  received_bytes.data(), received_at.data(), MPI_BYTE, layout_.comm());
    attempt([&] { std::for_each(received.begin(), received.end(), std::ref(consume_)); });
    return on_any_rank(layout_.comm(), reading);
  }

  void attempt(const std::function<void()>& work) {
    try {
      if (!failure_) work();
    } catch (const std::exception&) {
      failure_ = std::current_exception();
    }
  }

  bool transposed_;
  Layout layout_;
  EntryConsumer consume_;
  std::vector<PetscInt> first_rows_;
  std::vector<std::vector<Entry>> outgoing_;
  Index batch_;
  Index waiting_ = 0;
  std::exception_ptr failure_;
};

void require_finite(double sum) {
  if (!std::isfinite(sum)) refuse("repeated entries add up to Inf");
}

// A counting sort by row, which frees the entries as it goes.
CompressedRows sorted_by_row(std::deque<Entry>& entries, const Layout& layout) {
  if (std::ssize(entries) > std::numeric_limits<PetscInt>::max()) {
    refuse("one rank's rows hold ", entries.size(), " entries, too many for PETSc's indices; use ",
           "more ranks, or a PETSc with 64-bit indices");
  }
  CompressedRows rows{std::vector<PetscInt>(layout.local_rows() + std::size_t{1}),
                      std::vector<PetscInt>(entries.size()), std::vector<double>(entries.size())};
  for (const Entry& entry : entries) ++rows.starts[entry.row - layout.first_row()];
  std::partial_sum(rows.starts.begin(), rows.starts.end(), rows.starts.begin());
  for (; !entries.empty(); entries.pop_back()) {
    const PetscInt position = --rows.starts[entries.back().row - layout.first_row()];
    rows.columns[position] = entries.back().col;
    rows.values[position] = entries.back().value;
  }
  return rows;
}

}  // namespace

Block collect_block(const Shape& shape, bool transposed, const Layout& layout,
                    const ReadShare& read) {
  Block block;
  const int cols = static_cast<int>(transposed ? shape.rows : shape.cols);
  agree_on_errors(layout.comm(), [&] { block = Block(layout, cols); });
  Exchange(shape, transposed, layout, [&](const Entry& entry) {
    require_finite(block.local(entry.row - layout.first_row(), entry.col) += entry.value);
  }).run(read);
  return block;
}

Handle<Mat> collect_sparse(const Shape& shape, const Layout& layout, const ReadShare& read) {
  std::deque<Entry> entries;
  Exchange(shape, false, layout, [&](const Entry& entry) { entries.push_back(entry); }).run(read);
  CompressedRows rows;
  agree_on_errors(layout.comm(), [&] {
    rows = sorted_by_row(entries, layout);
    rows.sort();
    std::ranges::for_each(rows.values, require_finite);
  });
  return rows.matrix(layout, static_cast<PetscInt>(shape.cols));
}

}  // namespace pdre::input
