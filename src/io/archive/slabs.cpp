#include "io/archive/slabs.hpp"

#include <algorithm>
#include <exception>

#include "core/check.hpp"
#include "core/mpi.hpp"

namespace pdre {
namespace {

// Rows that change their storage order together, so that they stay in the first-level cache.
constexpr int kTileRows = 32;

// Calls visit(panel, i, j, position in the slab) for each entry of `count` rows from `first` on.
template <class Visit>
void for_each_entry(const std::vector<View>& panels, int first, int count, const Visit& visit) {
  const std::size_t cols = total_columns(panels);
  for (int tile = 0; tile < count; tile += kTileRows) {
    const int end = std::min(tile + kTileRows, count);
    std::size_t column = 0;
    for (std::size_t panel = 0; panel < panels.size(); ++panel) {
      for (int j = 0; j < panels[panel].cols; ++j, ++column) {
        for (int i = tile; i < end; ++i) visit(panel, first + i, j, i * cols + column);
      }
    }
  }
}

// Calls visit(first, count, room for these rows) until `rows` rows are covered.
void for_each_slab(int rows, std::size_t cols,
                   const std::function<void(int, int, double*)>& visit) {
  if (cols == 0) return;
  const int height = std::max(1, static_cast<int>(kSlabBytes / sizeof(double) / cols));
  std::vector<double> room(std::min(height, rows) * cols);
  for (int done = 0, count = 0; done < rows; done += count) {
    count = std::min(height, rows - done);
    visit(done, count, room.data());
  }
}

std::vector<View> panels_of(const std::vector<Block>& blocks) {
  std::vector<View> panels(blocks.size());
  std::ranges::transform(blocks, panels.begin(), &Block::local);
  return panels;
}

}  // namespace

int total_columns(const std::vector<View>& panels) {
  int cols = 0;
  for (const View& panel : panels) cols += panel.cols;
  return cols;
}

void pack_rows(const std::vector<View>& panels, int first, int count, double* rows) {
  for_each_entry(panels, first, count, [&](std::size_t panel, int i, int j, std::size_t position) {
    rows[position] = panels[panel](i, j);
  });
}

void fill_own_rows(const Layout& layout, std::vector<Block>& blocks, const RowSource& source) {
  const std::vector<View> panels = panels_of(blocks);
  const std::size_t first_row = layout.first_row();
  for_each_slab(layout.local_rows(), total_columns(panels),
                [&](int first, int count, double* rows) {
                  source(first_row + first, count, rows);
                  for_each_entry(panels, first, count,
                                 [&](std::size_t panel, int i, int j, std::size_t place) {
                                   blocks[panel].local(i, j) = rows[place];
                                 });
                });
}

void fill_from_root(const Layout& layout, std::vector<Block>& blocks, const RowSource& source) {
  const MPI_Comm comm = layout.comm();
  const int cols = total_columns(panels_of(blocks)), own_rows = layout.local_rows();
  std::vector<int> heights(size_of(comm));
  MPI_Gather(&own_rows, 1, MPI_INT, heights.data(), 1, MPI_INT, 0, comm);
  PetscMPIInt tag = 0;
  check(PetscCommGetNewTag(comm, &tag));

  // Rank 0 has to see the exchange through even after a failure, or the others would wait for ever.
  std::exception_ptr failure;
  const RowSource source_that_defers_failure = [&](std::size_t first, std::size_t count,
                                                   double* rows) {
    try {
      if (!failure) source(first, count, rows);
    } catch (...) {
      failure = std::current_exception();
    }
  };
  if (rank_of(comm) == 0) {
    fill_own_rows(layout, blocks, source_that_defers_failure);
    std::size_t next_row = own_rows;
    for (int owner = 1; owner < size_of(comm); ++owner) {
      for_each_slab(heights[owner], cols, [&](int, int count, double* rows) {
        source_that_defers_failure(next_row, count, rows);
        next_row += count;
        // Synchronous, so that slabs cannot pile up at the receiver.
        MPI_Ssend(rows, count * cols, MPI_DOUBLE, owner, tag, comm);
      });
    }
  } else {
    fill_own_rows(layout, blocks, [&](std::size_t, std::size_t count, double* rows) {
      MPI_Recv(rows, static_cast<int>(count) * cols, MPI_DOUBLE, 0, tag, comm, MPI_STATUS_IGNORE);
    });
  }
  on_root(comm, [&] {
    if (failure) std::rethrow_exception(failure);
  });
}

}  // namespace pdre
