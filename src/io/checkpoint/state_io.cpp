#include "io/checkpoint/state_io.hpp"

#include <algorithm>

#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"

namespace pdre {
namespace {

// A solver may choose any name, but HDF5 gives meanings to "/" and ".".
std::string escaped(const std::string& name) {
  std::string result;
  for (const unsigned char c : name) {
    const bool reserved = c == '/' || c == '%' || name == ".";
    result += reserved ? formatted("%%%02X", c) : std::string(1, static_cast<char>(c));
  }
  return result;
}

std::string unescaped(std::string name) {
  for (std::size_t i = 0; i + 2 < name.size(); ++i) {
    if (name[i] != '%') continue;
    name.replace(i, 3, 1, static_cast<char>(std::stoi(name.substr(i + 1, 2), nullptr, 16)));
  }
  return name;
}

void add_block(Archive& archive, const std::string& group, const std::vector<View>& panels) {
  std::vector<double> widths;
  widths.reserve(panels.size());
  for (const View& panel : panels) widths.push_back(panel.cols);
  archive.list(group + "/widths", std::move(widths), Archive::Numbers::whole);
  archive.tall(group + "/entries", panels);
}

// The items may differ in shape, so their entries follow each other in one list.
void add_series(Archive& archive, const std::string& group, const Series& series) {
  std::vector<double> shapes;
  std::size_t entries = 0;
  for (int i = 0; i < series.size(); ++i) {
    const auto [rows, cols] = series.shape(i);
    shapes.insert(shapes.end(), {static_cast<double>(rows), static_cast<double>(cols)});
    entries += static_cast<std::size_t>(rows) * cols;
  }
  archive.array(group + "/shapes", {static_cast<std::size_t>(series.size()), 2}, std::move(shapes),
                Archive::Numbers::whole);
  archive.stream(group + "/entries", {entries}, [&series](const Archive::Append& append) {
    for (int i = 0; i < series.size(); ++i) {
      const Matrix by_rows = copy(tr(series[i]));
      append(by_rows.size(), by_rows.data());
    }
  });
}

Series read_series(const ArchiveReader& reader, const std::string& group) {
  const Matrix shapes = reader.matrix(group + "/shapes");
  Series series;
  std::size_t offset = 0;
  for (int i = 0; i < shapes.rows(); ++i) {
    Matrix by_rows(static_cast<int>(shapes(i, 1)), static_cast<int>(shapes(i, 0)));
    reader.read_rows(group + "/entries", offset, by_rows.size(), by_rows.data());
    offset += by_rows.size();
    series.push_back(copy(tr(by_rows)));
  }
  return series;
}

// Collective. Calls visit(name, path) for each member of the group.
template <class Visit>
void for_each_member(const std::optional<ArchiveReader>& reader, MPI_Comm comm,
                     const std::string& group, const Visit& visit) {
  std::vector<std::string> members;
  members.resize(from_root(comm, [&] { return (members = reader->members(group)).size(); }));
  for (std::string& member : members) {
    broadcast(comm, member);
    visit(unescaped(member), text(group, '/', member));
  }
}

// Collective. A solver takes the panels over one by one, with a copy and two products of each.
void require_room(const std::optional<ArchiveReader>& reader, const Layout& layout) {
  constexpr double kWorkingPanels = 3;
  const MPI_Comm comm = layout.comm();
  double series_bytes = 0;
  const double columns = from_root(comm, [&] {
    for (const std::string& name : reader->members("/series")) {
      const double entries = entry_count(reader->shape(text("/series/", name, "/entries"), 1));
      series_bytes += std::min<double>(entries * sizeof(double), Series::kMemoryBudget);
    }
    double all = 0, widest = 0;
    for (const std::string& name : reader->members("/blocks")) {
      for (const double width : reader->list(text("/blocks/", name, "/widths"))) {
        all += width;
        widest = std::max(widest, width);
      }
    }
    return all + kWorkingPanels * widest;
  });
  require_memory(comm, columns * layout.local_rows() * sizeof(double) + series_bytes,
                 "resuming from " + from_root(comm, [&] { return reader->path(); }));
}

}  // namespace

void add_state(Archive& archive, const State& state) {
  for (const auto& [name, value] : state.values) archive.matrix("/values/" + escaped(name), value);
  for (const auto& [name, panels] : state.blocks) {
    add_block(archive, "/blocks/" + escaped(name), panels);
  }
  for (const auto& [name, series] : state.series) {
    if (series != nullptr) add_series(archive, "/series/" + escaped(name), *series);
  }
}

SavedState read_state(const std::optional<ArchiveReader>& reader, const Layout& layout) {
  using Name = const std::string&;
  const MPI_Comm comm = layout.comm();
  require_room(reader, layout);
  SavedState state;
  for_each_member(reader, comm, "/values", [&](Name name, Name path) {
    state.values[name] = from_root(comm, [&] { return reader->matrix(path); });
  });
  for_each_member(reader, comm, "/blocks", [&](Name name, Name path) {
    const std::vector<double> widths =
        from_root(comm, [&] { return reader->list(path + "/widths"); });
    state.blocks[name] = read_tall(reader, path + "/entries", layout,
                                   std::vector<int>(widths.begin(), widths.end()));
  });
  for_each_member(reader, comm, "/series", [&](Name name, Name path) {
    Series& series = state.series[name];
    on_root(comm, [&] { series = read_series(*reader, path); });
  });
  return state;
}

}  // namespace pdre
