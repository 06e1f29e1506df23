#include "io/archive/archive.hpp"

#include <algorithm>
#include <optional>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "io/archive/hdf5_driver.hpp"
#include "io/archive/replacement.hpp"
#include "io/archive/row_writer.hpp"
#include "io/archive/slabs.hpp"

namespace pdre {
namespace {

// About what HDF5 needs to describe an object.
constexpr double kBytesPerObject = 256;

// An HDF5 file in the making, on one rank.
class Hdf5Output {
 public:
  Hdf5Output(const std::string& path, double bytes, std::size_t header_bytes)
      : replacement_(path, bytes), driver_(replacement_.file()) {
    const Hdf5Id creation(H5Pcreate(H5P_FILE_CREATE));
    require(H5Pset_userblock(creation, header_bytes));
    // The oldest format whose metadata have checksums. Any reader since 2008 opens it.
    require(H5Pset_libver_bounds(driver_.access_properties(), H5F_LIBVER_V18, H5F_LIBVER_V18));
    require(H5Pset_create_intermediate_group(with_parents_, 1));
    file_ = Hdf5Id(H5Fcreate(path.c_str(), H5F_ACC_TRUNC, creation, driver_.access_properties()));
    require(file_);
  }

  // Makes a dataset of doubles that is filled without HDF5, and returns where its rows go.
  std::uint64_t reserve_dataset(const std::string& path, const Extents& shape) {
    const Hdf5Id creation(H5Pcreate(H5P_DATASET_CREATE));
    require(H5Pset_alloc_time(creation, H5D_ALLOC_TIME_EARLY));
    require(H5Pset_fill_time(creation, H5D_FILL_TIME_NEVER));
    const Hdf5Id dataset(H5Dcreate2(file_, path.c_str(), H5T_NATIVE_DOUBLE, dataspace_of(shape),
                                    with_parents_, creation, H5P_DEFAULT));
    require(dataset);
    if (entry_count(shape) == 0) return 0;
    const haddr_t offset = H5Dget_offset(dataset);
    require(offset == HADDR_UNDEF ? -1 : 0);
    // On a network file system rank 0 might not notice that others have made the file longer.
    file().resize(std::max<std::uint64_t>(file().size(), offset + H5Dget_storage_size(dataset)));
    replacement_.check();
    return offset;
  }

  void begin_dataset(const std::string& path, const Extents& shape, Archive::Numbers numbers) {
    const hid_t type = numbers == Archive::Numbers::real ? H5T_IEEE_F64LE : H5T_STD_I64LE;
    dataset_ = Hdf5Id(H5Dcreate2(file_, path.c_str(), type, dataspace_of(shape), with_parents_,
                                 H5P_DEFAULT, H5P_DEFAULT));
    require(dataset_);
    shape_ = shape;
    rows_written_ = 0;
  }

  void append(std::size_t count, const double* rows) {
    const RowRange range(shape_, rows_written_, count);
    rows_written_ += count;
    if (range.empty) return;
    require(
        H5Dwrite(dataset_, H5T_NATIVE_DOUBLE, range.in_memory, range.in_file, H5P_DEFAULT, rows));
  }

  void link(const std::string& path, const std::string& existing) {
    require(
        H5Lcreate_hard(file_, existing.c_str(), file_, path.c_str(), with_parents_, H5P_DEFAULT));
  }

  void attribute(const std::string& path, const std::string& name, const Archive::Value& value) {
    Hdf5Id object(H5Oopen(file_, path.c_str(), H5P_DEFAULT));
    if (!object.valid()) {
      object = Hdf5Id(H5Gcreate2(file_, path.c_str(), with_parents_, H5P_DEFAULT, H5P_DEFAULT));
    }
    const auto write = [&](hid_t type, const void* data) {
      const Hdf5Id attribute(
          H5Acreate2(object, name.c_str(), type, dataspace_of({}), H5P_DEFAULT, H5P_DEFAULT));
      require(H5Awrite(attribute, type, data));
    };
    if (const auto* whole = std::get_if<std::int64_t>(&value)) write(H5T_NATIVE_INT64, whole);
    if (const auto* real = std::get_if<double>(&value)) write(H5T_NATIVE_DOUBLE, real);
    if (const auto* words = std::get_if<std::string>(&value)) {
      const char* const characters = words->c_str();
      write(text_type(), static_cast<const void*>(&characters));
    }
  }

  RawFile& file() { return replacement_.file(); }
  std::string temporary_name() const { return replacement_.temporary_name(); }

  void commit(const Archive::Settings& settings) {
    dataset_ = Hdf5Id();
    require(H5Fclose(file_.release()));
    if (settings.finish) settings.finish(file());
    replacement_.commit(settings.backup);
  }

 private:
  void require(hid_t status) const {
    replacement_.check();
    if (status < 0) replacement_.fail("the HDF5 library reported an error");
  }

  QuietHdf5 quiet_;
  Replacement replacement_;
  Hdf5Driver driver_;
  Hdf5Id with_parents_{H5Pcreate(H5P_LINK_CREATE)};
  Hdf5Id file_;
  Hdf5Id dataset_;
  Extents shape_;
  std::size_t rows_written_ = 0;
};

}  // namespace

void Archive::attribute(const std::string& object, const std::string& name, Value value) {
  attributes_.push_back({object, name, std::move(value)});
}

void Archive::elapsed_time(const std::string& object, const std::string& name, double seconds) {
  timers_.push_back({object, name, seconds});
}

void Archive::stream(const std::string& path, Extents shape,
                     std::function<void(const Append&)> produce, Numbers numbers) {
  streams_.push_back({path, std::move(shape), std::move(produce), numbers});
}

void Archive::array(const std::string& path, Extents shape, std::vector<double> values,
                    Numbers numbers) {
  const std::size_t count = shape.empty() ? 1 : shape.front();
  const bool fits = entry_count(shape) == static_cast<double>(values.size());
  auto produce = [path, count, fits, values = std::move(values)](const Append& append) {
    if (!fits) throw std::logic_error("the values of " + path + " do not fit its shape");
    append(count, values.data());
  };
  stream(path, std::move(shape), std::move(produce), numbers);
}

void Archive::list(const std::string& path, std::vector<double> values, Numbers numbers) {
  const Extents shape{values.size()};
  array(path, shape, std::move(values), numbers);
}

void Archive::matrix(const std::string& path, View a) {
  stream(path, {static_cast<std::size_t>(a.rows), static_cast<std::size_t>(a.cols)},
         [a](const Append& append) { append(a.rows, copy(tr(a)).data()); });
}

void Archive::owned_matrix(const std::string& path, View a) {
  const Matrix by_rows = copy(tr(a));
  array(path, {static_cast<std::size_t>(a.rows), static_cast<std::size_t>(a.cols)},
        {by_rows.data(), by_rows.data() + by_rows.size()});
}

void Archive::tall(const std::string& path, std::vector<View> panels) {
  const Extents shape{static_cast<std::size_t>(layout_.size()),
                      static_cast<std::size_t>(total_columns(panels))};
  talls_.push_back({path, shape, std::move(panels)});
}

void Archive::link(const std::string& path, const std::string& existing) {
  links_.push_back({path, existing});
}

double Archive::estimated_bytes() const {
  double bytes = 0;
  for (const Stream& stream : streams_) bytes += entry_count(stream.shape) * sizeof(double);
  for (const Tall& tall : talls_) bytes += entry_count(tall.shape) * sizeof(double);
  return bytes + kBytesPerObject * static_cast<double>(streams_.size() + talls_.size());
}

void Archive::write(const std::string& path, const Settings& settings) const {
  const MPI_Comm comm = layout_.comm();
  const double start = wall_seconds();
  std::optional<Hdf5Output> output;
  const Append append = [&](std::size_t count, const double* rows) { output->append(count, rows); };

  const std::string temporary_name = from_root(comm, [&] {
    return output.emplace(path, estimated_bytes(), settings.header_bytes).temporary_name();
  });
  std::vector<PlacedMatrix> matrices;
  for (const Tall& tall : talls_) {
    const auto reserve = [&] { return output->reserve_dataset(tall.path, tall.shape); };
    matrices.push_back({from_root(comm, reserve), tall.panels});
  }
  write_rows(layout_, matrices,
             {.name = temporary_name,
              .file = output ? &output->file() : nullptr,
              .with_checksums = agreed(comm, static_cast<bool>(settings.finish))});
  on_root(comm, [&] {
    for (const Stream& stream : streams_) {
      output->begin_dataset(stream.path, stream.shape, stream.numbers);
      stream.produce(append);
    }
    for (const Link& link : links_) output->link(link.path, link.existing);
    for (const auto& [object, name, value] : attributes_) output->attribute(object, name, value);
    for (const Attribute& timer : timers_) {
      output->file().sync();
      output->attribute(timer.object, timer.name,
                        std::get<double>(timer.value) + wall_seconds() - start);
    }
    output->commit(settings);
  });
}

}  // namespace pdre
