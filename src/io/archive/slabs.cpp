#include "io/archive/slabs.hpp"

#include <algorithm>
#include <exception>
#include <numeric>

#include "core/check.hpp"
#include "core/mpi.hpp"

namespace pdre {
namespace {

constexpr int kSlabEntries = 1 << 19;
// Rows that change their storage order together, so that they stay in the first-level cache.
constexpr int kTileRows = 32;

struct Slab {
  int owner;
  std::size_t first_row;
  int first_local_row;
  int rows;
};

// The slabs that this rank takes part in: its own, and on rank 0 everybody's.
std::vector<Slab> slabs_of(const Layout& layout, int cols) {
  const int rank = rank_of(layout.comm()), own_rows = layout.local_rows();
  std::vector<int> rows(size_of(layout.comm()));
  MPI_Gather(&own_rows, 1, MPI_INT, rows.data(), 1, MPI_INT, 0, layout.comm());
  if (rank != 0) rows[rank] = own_rows;

  const int height = std::max(1, kSlabEntries / cols);
  std::vector<Slab> slabs;
  std::size_t first_row = layout.first_row();
  for (int owner = 0; owner < static_cast<int>(rows.size()); ++owner) {
    for (int done = 0; done < rows[owner]; done += slabs.back().rows) {
      slabs.push_back({owner, first_row + done, done, std::min(height, rows[owner] - done)});
    }
    first_row += rows[owner];
  }
  return slabs;
}

// Calls visit(panel, i, j, position in the slab) for each entry of the slab.
template <class Visit>
void for_each_entry(const Slab& slab, const std::vector<int>& widths, const Visit& visit) {
  const std::size_t cols = std::accumulate(widths.begin(), widths.end(), 0);
  for (int tile = 0; tile < slab.rows; tile += kTileRows) {
    const int end = std::min(tile + kTileRows, slab.rows);
    std::size_t column = 0;
    for (std::size_t panel = 0; panel < widths.size(); ++panel) {
      for (int j = 0; j < widths[panel]; ++j, ++column) {
        for (int i = tile; i < end; ++i) {
          visit(panel, slab.first_local_row + i, j, i * cols + column);
        }
      }
    }
  }
}

// Rank 0 has to see the exchange through even after a failure, or the others would wait for ever.
class Exchange {
 public:
  Exchange(MPI_Comm comm, int cols) : comm_(comm), cols_(cols) {
    check(PetscCommGetNewTag(comm, &tag_));
  }

  double* buffer_for(const Slab& slab) {
    buffer_.resize(static_cast<std::size_t>(slab.rows) * cols_);
    return buffer_.data();
  }
  // Synchronous, so that slabs cannot pile up at the receiver.
  void send(int to) { MPI_Ssend(buffer_.data(), count(), MPI_DOUBLE, to, tag_, comm_); }
  void receive(int from) {
    MPI_Recv(buffer_.data(), count(), MPI_DOUBLE, from, tag_, comm_, MPI_STATUS_IGNORE);
  }

  void visit(const Slab& slab, const SlabVisitor& visitor) {
    try {
      if (!failure_) visitor(slab.first_row, slab.rows, buffer_.data());
    } catch (...) {
      failure_ = std::current_exception();
    }
  }
  void finish() {
    on_root(comm_, [&] {
      if (failure_) std::rethrow_exception(failure_);
    });
  }

 private:
  int count() const { return static_cast<int>(buffer_.size()); }

  MPI_Comm comm_;
  int cols_;
  PetscMPIInt tag_ = 0;
  std::vector<double> buffer_;
  std::exception_ptr failure_;
};

}  // namespace

int total_columns(const std::vector<View>& panels) {
  int cols = 0;
  for (const View& panel : panels) cols += panel.cols;
  return cols;
}

void gather_slabs(const Layout& layout, const std::vector<View>& panels,
                  const SlabVisitor& consume) {
  const int rank = rank_of(layout.comm()), cols = total_columns(panels);
  if (cols == 0) return;
  std::vector<int> widths(panels.size());
  std::ranges::transform(panels, widths.begin(), &View::cols);

  Exchange exchange(layout.comm(), cols);
  for (const Slab& slab : slabs_of(layout, cols)) {
    double* const rows = exchange.buffer_for(slab);
    if (slab.owner == rank) {
      for_each_entry(slab, widths, [&](std::size_t panel, int i, int j, std::size_t position) {
        rows[position] = panels[panel](i, j);
      });
    } else {
      exchange.receive(slab.owner);
    }
    rank == 0 ? exchange.visit(slab, consume) : exchange.send(0);
  }
  exchange.finish();
}

std::vector<Block> scatter_slabs(const Layout& layout, const std::vector<int>& widths,
                                 const SlabVisitor& produce) {
  std::vector<Block> blocks;
  agree_on_errors(layout.comm(), [&] {
    for (const int width : widths) blocks.emplace_back(layout, width);
  });
  const int rank = rank_of(layout.comm()), cols = std::accumulate(widths.begin(), widths.end(), 0);
  if (cols == 0) return blocks;

  Exchange exchange(layout.comm(), cols);
  for (const Slab& slab : slabs_of(layout, cols)) {
    const double* const rows = exchange.buffer_for(slab);
    rank == 0 ? exchange.visit(slab, produce) : exchange.receive(0);
    if (slab.owner == rank) {
      for_each_entry(slab, widths, [&](std::size_t panel, int i, int j, std::size_t position) {
        blocks[panel].local(i, j) = rows[position];
      });
    } else {
      exchange.send(slab.owner);
    }
  }
  exchange.finish();
  return blocks;
}

}  // namespace pdre
