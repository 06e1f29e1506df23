#include "io/archive/row_writer.hpp"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <optional>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "io/archive/slabs.hpp"

namespace pdre {
namespace {

// The largest in use on ARM and POWER, and a multiple of the 4 KiB of x86.
constexpr std::uint64_t kPageBytes = 1 << 16;

template <class Visit>
void for_each_piece(Stretch whole, const Visit& visit) {
  for (std::uint64_t at = whole.begin; at < whole.end; at += kSlabBytes) {
    visit(Stretch{at, std::min<std::uint64_t>(at + kSlabBytes, whole.end)});
  }
}

// This rank's rows of a matrix, as bytes of the file.
class OwnRows {
 public:
  OwnRows(const Layout& layout, const PlacedMatrix& matrix)
      : panels_(matrix.panels), cols_(total_columns(panels_)) {
    place_.begin = matrix.offset + layout.first_row() * row_bytes();
    place_.end = place_.begin + layout.local_rows() * row_bytes();
  }

  Stretch place() const { return place_; }

  // Valid until the next call. The piece may begin and end inside a row.
  const char* bytes_of(Stretch piece) {
    const std::uint64_t skipped = piece.begin - place_.begin, first = skipped / row_bytes();
    const std::uint64_t count = (piece.end - 1 - place_.begin) / row_bytes() + 1 - first;
    slab_.resize(count * cols_);
    pack_rows(panels_, static_cast<int>(first), static_cast<int>(count), slab_.data());
    return reinterpret_cast<const char*>(slab_.data()) + skipped % row_bytes();
  }

 private:
  std::uint64_t row_bytes() const { return cols_ * sizeof(double); }

  const std::vector<View>& panels_;
  std::uint64_t cols_;
  Stretch place_;
  std::vector<double> slab_;
};

// What a rank has done about its rows of one matrix.
struct Report {
  Stretch rows;
  Stretch written;  // Within `rows`, and perhaps empty.
  std::uint32_t checksum = 0;
  // A byte of `written` that is not zero, unless all are.
  std::uint64_t sample_offset = 0;
  char sample = 0;

  void discard() { written = {rows.end, rows.end}; }
  std::array<Stretch, 2> left_to_write() const {
    return {{{rows.begin, written.begin}, {written.end, rows.end}}};
  }
};

Stretch whole_pages(Stretch rows) {
  const Stretch pages{(rows.begin + kPageBytes - 1) / kPageBytes * kPageBytes,
                      rows.end / kPageBytes * kPageBytes};
  return pages.begin < pages.end ? pages : Stretch{rows.end, rows.end};
}

void write_stretch(OwnRows& rows, RawFile& file, bool with_checksum, Report& report) {
  for_each_piece(report.written, [&](Stretch piece) {
    if (file.error() != 0) return;
    const char* const bytes = rows.bytes_of(piece);
    file.write(piece.begin, bytes, piece.size());
    if (with_checksum) report.checksum = extended_checksum(report.checksum, bytes, piece.size());
    for (std::uint64_t i = 0; i < piece.size() && report.sample == 0; ++i) {
      report.sample_offset = piece.begin + i;
      report.sample = bytes[i];
    }
  });
}

std::vector<Report> write_own_rows(const Layout& layout, const std::vector<PlacedMatrix>& matrices,
                                   const RowTarget& target) {
  const bool root = rank_of(layout.comm()) == 0;
  std::optional<RawFile> opened;
  std::vector<Report> reports;
  for (const PlacedMatrix& matrix : matrices) {
    OwnRows rows(layout, matrix);
    Report& report =
        reports.emplace_back(Report{rows.place(), root ? rows.place() : whole_pages(rows.place())});
    if (report.written.size() == 0) continue;
    if (!root && !opened) {
      opened.emplace(open(target.name.c_str(), O_WRONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC));
    }
    write_stretch(rows, opened ? *opened : *target.file, target.with_checksums, report);
  }
  if (opened) {
    opened->sync();
    if (opened->error() != 0) std::ranges::for_each(reports, &Report::discard);
  }
  return reports;
}

// Some file systems, such as those on object stores, show each machine its own copy of a file.
void verify(Report& report, const RowTarget& target) {
  if (report.written.size() == 0) return;
  char seen = 0;
  target.file->read(report.sample_offset, &seen, 1);
  if (seen != report.sample) return report.discard();
  if (target.with_checksums) target.file->know_checksum(report.written, report.checksum);
}

// The next two are the sides of one exchange. Rank 0 sees it through even after a failure.
void send_the_rest(OwnRows rows, Report own, MPI_Comm comm, int tag) {
  MPI_Gather(&own, sizeof own, MPI_BYTE, nullptr, 0, MPI_BYTE, 0, comm);
  MPI_Scatter(nullptr, 0, MPI_BYTE, &own, sizeof own, MPI_BYTE, 0, comm);
  for (const Stretch rest : own.left_to_write()) {
    for_each_piece(rest, [&](Stretch piece) {
      // Synchronous, so that pieces cannot pile up at the receiver.
      MPI_Ssend(rows.bytes_of(piece), static_cast<int>(piece.size()), MPI_BYTE, 0, tag, comm);
    });
  }
}

void write_the_rest(const RowTarget& target, Report own, MPI_Comm comm, int tag) {
  std::vector<Report> reports(size_of(comm));
  MPI_Gather(&own, sizeof own, MPI_BYTE, reports.data(), sizeof own, MPI_BYTE, 0, comm);
  for (Report& report : reports) verify(report, target);
  MPI_Scatter(reports.data(), sizeof own, MPI_BYTE, &own, sizeof own, MPI_BYTE, 0, comm);
  std::vector<char> bytes;
  for (int owner = 1; owner < std::ssize(reports); ++owner) {
    for (const Stretch rest : reports[owner].left_to_write()) {
      for_each_piece(rest, [&](Stretch piece) {
        bytes.resize(piece.size());
        MPI_Recv(bytes.data(), static_cast<int>(piece.size()), MPI_BYTE, owner, tag, comm,
                 MPI_STATUS_IGNORE);
        target.file->write(piece.begin, bytes.data(), piece.size());
      });
    }
  }
}

}  // namespace

void write_rows(const Layout& layout, const std::vector<PlacedMatrix>& matrices,
                const RowTarget& target) {
  // All are written before rank 0 reads a sample, with which it may cache the pages that follow.
  const std::vector<Report> reports = write_own_rows(layout, matrices, target);
  const MPI_Comm comm = layout.comm();
  PetscMPIInt tag = 0;
  check(PetscCommGetNewTag(comm, &tag));
  for (std::size_t i = 0; i < matrices.size(); ++i) {
    if (rank_of(comm) == 0) {
      write_the_rest(target, reports[i], comm, tag);
    } else {
      send_the_rest(OwnRows(layout, matrices[i]), reports[i], comm, tag);
    }
  }
}

}  // namespace pdre
