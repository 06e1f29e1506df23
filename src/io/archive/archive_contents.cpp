#include <array>

#include "core/mpi.hpp"
#include "io/archive/archive.hpp"
#include "io/archive/slabs.hpp"

namespace pdre {
namespace {

// Rank 0's list on all ranks. `share` broadcasts the members of an item.
template <class Item, class Share>
void broadcast_each(MPI_Comm comm, std::vector<Item>& items, const Share& share) {
  items.resize(agreed(comm, items.size()));
  for (Item& item : items) share(item);
}

}  // namespace

Archive::Contents Archive::contents() const {
  const MPI_Comm comm = layout_.comm();
  Contents all{{}, attributes_, links_};
  all.attributes.insert(all.attributes.end(), timers_.begin(), timers_.end());
  on_root(comm, [&] {
    for (const Stream& stream : streams_) {
      const auto size = static_cast<std::size_t>(entry_count(stream.shape));
      const std::size_t width = stream.shape.empty() || size == 0 ? size : size / stream.shape[0];
      std::vector<double> values;
      values.reserve(size);
      stream.produce([&](std::size_t count, const double* rows) {
        values.insert(values.end(), rows, rows + count * width);
      });
      all.arrays.push_back({stream.path, stream.shape, std::move(values), stream.numbers});
    }
  });
  broadcast_each(comm, all.arrays, [&](Contents::Array& array) {
    broadcast(comm, array.path);
    broadcast(comm, array.shape);
    broadcast(comm, array.values);
    broadcast(comm, array.numbers);
  });
  broadcast_each(comm, all.attributes, [&](Attribute& attribute) {
    broadcast(comm, attribute.object);
    broadcast(comm, attribute.name);
    const std::array<Value, 3> kinds{std::int64_t{}, 0.0, std::string()};
    const std::size_t kind = agreed(comm, attribute.value.index());
    if (rank_of(comm) > 0) attribute.value = kinds.at(kind);
    std::visit([&](auto& value) { broadcast(comm, value); }, attribute.value);
  });
  for (const Tall& tall : talls_) {
    std::vector<double> rows(layout_.local_rows() * tall.shape[1]);
    pack_rows(tall.panels, 0, layout_.local_rows(), rows.data());
    if (size_of(comm) > 1) rows = gathered(comm, rows);
    all.arrays.push_back({tall.path, tall.shape, std::move(rows), Numbers::real});
  }
  return all;
}

}  // namespace pdre
