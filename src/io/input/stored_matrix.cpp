#include "io/input/stored_matrix.hpp"

#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "io/input/exchange.hpp"

namespace pdre::input {
namespace {

class Visitor : public EntrySink {
 public:
  Visitor(const Shape& shape, std::function<void(Index, Index, double)> visit,
          bool takes_nan = false)
      : EntrySink(shape, takes_nan), visit_(std::move(visit)) {}

 private:
  void take(Index row, Index col, double value) override { visit_(row, col, value); }

  std::function<void(Index, Index, double)> visit_;
};

template <class Work>
auto labelled(const Location& location, const Work& work) {
  return at_place([&] { return location.label(); }, work);
}

}  // namespace

std::string Location::label() const {
  return text(option, ' ', path, name.empty() ? "" : ":", escaped(name));
}

void Location::on_readers(const std::function<void()>& work) const {
  labelled(*this, [&] { parallel ? agree_on_errors(comm, work) : on_root(comm, work); });
}

Location Location::inner(const std::string& member) const {
  Location result = *this;
  result.name = name.empty() ? member : text(name, '.', member);
  result.on_readers([&] { result.node = follow_path(node, member); });
  return result;
}

bool Location::is_record() const {
  return from_root(comm, [&] { return node->is_record(); });
}

std::vector<std::string> Location::names() const {
  std::vector<std::string> list;
  on_readers([&] { list = node->names(); });
  list.resize(from_root(comm, [&] { return list.size(); }));
  for (std::string& member : list) broadcast(comm, member);
  return list;
}

Location Location::unwrapped() const {
  constexpr int kDeepest = 16;  // An HDF5 group can hold itself.
  Location result = *this;
  for (int depth = 0; depth < kDeepest && result.is_record(); ++depth) {
    NodePtr only;  // While it lives, `inner` need not read it again.
    std::string only_name;
    result.on_readers([&] {
      const std::vector<std::string> names = result.node->names();
      try {
        if (names.size() == 1) only = result.node->member(names.front());
      } catch (const InputError&) {
        return;  // Reported under its own name, if it is needed.
      }
      if (only && only->is_record()) only_name = names.front();
    });
    broadcast(comm, only_name);
    if (only_name.empty()) break;
    result = result.inner(only_name);
  }
  return result;
}

std::string Location::spelling(const std::string& member) const {
  return labelled(*this,
                  [&] { return from_root(comm, [&] { return spelling_in(*node, member); }); });
}

Location Files::open(const std::string& option, const std::string& argument,
                     const TableLimits& limits) {
  const FileAndName parts = rank_of(comm_) == 0 ? split_argument(argument) : FileAndName{};
  std::string path = parts.path, name = parts.name;
  broadcast(comm_, path);
  broadcast(comm_, name);
  if (!opened_.contains(path)) {
    Location file{comm_, option, path, "", false, nullptr};
    Format format{};
    file.on_readers([&] { format = detect_format(path); });
    broadcast(comm_, format);
    file.parallel = is_parallel(format);
    file.on_readers([&] { file.node = open_file(path, format, limits); });
    opened_[path] = file;
  }
  Location file = opened_[path];
  file.option = option;
  return name.empty() ? file : file.inner(name);
}

StoredMatrix::StoredMatrix(Location location, const std::string& role)
    : location_(std::move(location)) {
  if (location_.is_record()) {
    std::string name;
    location_.on_readers([&] { name = default_name(*location_.node, role); });
    broadcast(location_.comm, name);
    location_ = location_.inner(name);
  }
  location_.on_readers([&] { source_ = require_matrix(*location_.node); });
  reread(nullptr);
  if (std::max(shape_.rows, shape_.cols) >= std::numeric_limits<PetscInt>::max()) {
    refuse(label(), ": a ", rows(), "x", cols(), " matrix needs a PETSc with 64-bit indices");
  }
}

void StoredMatrix::reread(SourcePtr (Source::*reading)() const) {
  location_.on_readers([&] {
    if (SourcePtr other = reading != nullptr ? (*source_.*reading)() : nullptr)
      source_ = std::move(other);
    shape_ = source_->shape();
    hints_ = source_->hints();
  });
  broadcast(location_.comm, shape_);
  broadcast(location_.comm, hints_);
}

double StoredMatrix::sparse_bytes() const {
  // The entries in transit and sorted; PETSc's arrays and vectors with a place for each row or
  // column.
  constexpr double kPerEntry = 2 * sizeof(double) + 3 * sizeof(PetscInt), kPerRow = 48;
  return kPerEntry * static_cast<double>(shape_.entries) +
         kPerRow * static_cast<double>(std::max(rows(), cols()));
}

double StoredMatrix::dense_bytes() const {
  // A block and the Mat that is made from it.
  return 2.0 * sizeof(double) * static_cast<double>(rows()) * static_cast<double>(cols());
}

void StoredMatrix::require_memory(double bytes) const {
  pdre::require_memory(location_.comm, bytes / size_of(location_.comm),
                       text(label(), ": with this ", rows(), "x", cols(), " matrix the input"));
}

std::function<void(EntrySink&)> StoredMatrix::share_reader() const {
  const MPI_Comm comm = location_.comm;
  Share share;
  if (location_.parallel) {
    share = {rank_of(comm), size_of(comm)};
    Index own = 0;
    location_.on_readers([&] { own = source_->count_entries(share); });
    MPI_Scan(&own, &share.entries_before, 1, MPI_INT64_T, MPI_SUM, comm);
    share.entries_before -= own;
  }
  return [this, share](EntrySink& sink) {
    if (source_) source_->read(share, sink);
  };
}

bool StoredMatrix::is_zero() const {
  const ReadShare read = share_reader();
  bool found = false;
  Visitor search(shape_, [&](Index, Index, double) { found = true; });
  location_.on_readers([&] { read(search); });
  return !on_any_rank(location_.comm, found);
}

bool StoredMatrix::is_identity() const {
  const ReadShare read = share_reader();
  const bool list = std::min(rows(), cols()) == 1;
  double ones = 0;
  bool others = false;
  Visitor search(shape_, [&](Index row, Index col, double value) {
    ++ones;
    others = others || value != 1 || (!list && row != col);
  });
  location_.on_readers([&] { read(search); });
  return !on_any_rank(location_.comm, others) &&
         sum_over_ranks(location_.comm, ones) == static_cast<double>(std::max(rows(), cols()));
}

Handle<Mat> StoredMatrix::to_sparse(const Layout& layout, bool mirrored) const {
  const ReadShare read = share_reader();
  const ReadShare read_mirrored = [&](EntrySink& sink) {
    Visitor both(shape_, [&](Index i, Index j, double value) {
      sink.add(i, j, value);
      if (i != j) sink.add(j, i, value);
    });
    read(both);
  };
  return labelled(location_,
                  [&] { return collect_sparse(shape_, layout, mirrored ? read_mirrored : read); });
}

Block StoredMatrix::to_block(const Layout& layout, bool transposed) const {
  const ReadShare read = share_reader();
  return labelled(location_,
                  [&] { return collect_block(shape_, transposed != turned_, layout, read); });
}

Matrix StoredMatrix::to_matrix() const {
  const auto height = static_cast<PetscInt>(rows());
  const Layout all_on_root(location_.comm, rank_of(location_.comm) == 0 ? height : 0, height);
  Matrix whole = to_block(all_on_root).local;
  broadcast(location_.comm, whole);
  return whole;
}

Matrix StoredMatrix::to_log() const {
  const ReadShare read = share_reader();
  Matrix whole(static_cast<int>(shape_.rows), static_cast<int>(shape_.cols));
  const auto add = [&](Index i, Index j, double value) {
    whole(static_cast<int>(i), static_cast<int>(j)) += value;
  };
  Visitor entries(shape_, add, true);
  location_.on_readers([&] { read(entries); });
  sum_over_ranks(location_.comm, whole);
  return whole;
}

}  // namespace pdre::input
