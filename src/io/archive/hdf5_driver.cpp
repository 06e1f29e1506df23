#include "io/archive/hdf5_driver.hpp"

#include <limits>
#include <new>

namespace pdre {
namespace {

struct DriverSettings {
  RawFile* file;
};

struct OpenFile {
  H5FD_t common;  // HDF5 requires this to come first.
  RawFile* file;
  haddr_t end_of_allocation;
};

OpenFile& state(H5FD_t* handle) { return *reinterpret_cast<OpenFile*>(handle); }
const OpenFile& state(const H5FD_t* handle) { return *reinterpret_cast<const OpenFile*>(handle); }

// Filled by name, because the members differ between HDF5 versions.
H5FD_class_t driver_class() {
  H5FD_class_t driver{};
#ifdef H5FD_CLASS_VERSION
  driver.version = H5FD_CLASS_VERSION;
  driver.value = 511;  // From the range that needs no registration with the HDF Group.
#endif
  driver.name = "pdre";
  driver.maxaddr = std::numeric_limits<std::int64_t>::max();
  driver.fc_degree = H5F_CLOSE_WEAK;
  driver.fapl_size = sizeof(DriverSettings);
  driver.open = [](const char*, unsigned, hid_t access, haddr_t) {
    const auto* settings = static_cast<const DriverSettings*>(H5Pget_driver_info(access));
    if (settings == nullptr) return static_cast<H5FD_t*>(nullptr);
    return reinterpret_cast<H5FD_t*>(new (std::nothrow) OpenFile{{}, settings->file, 0});
  };
  driver.close = [](H5FD_t* handle) {
    delete &state(handle);
    return 0;
  };
  driver.get_eoa = [](const H5FD_t* handle, H5FD_mem_t) { return state(handle).end_of_allocation; };
  driver.set_eoa = [](H5FD_t* handle, H5FD_mem_t, haddr_t address) {
    state(handle).end_of_allocation = address;
    return 0;
  };
  driver.get_eof = [](const H5FD_t* handle, H5FD_mem_t) -> haddr_t {
    return state(handle).file->size();
  };
  driver.read = [](H5FD_t* handle, H5FD_mem_t, hid_t, haddr_t at, std::size_t bytes, void* data) {
    state(handle).file->read(at, data, bytes);
    return 0;
  };
  driver.write = [](H5FD_t* handle, H5FD_mem_t, hid_t, haddr_t at, std::size_t bytes,
                    const void* data) {
    state(handle).file->write(at, data, bytes);
    return 0;
  };
  driver.truncate = [](H5FD_t* handle, hid_t, hbool_t) {
    state(handle).file->resize(state(handle).end_of_allocation);
    return 0;
  };
  return driver;
}

hid_t register_driver() {
  const H5FD_class_t driver = driver_class();
  return H5FDregister(&driver);
}

}  // namespace

Hdf5Driver::Hdf5Driver(RawFile& file)
    : driver_(register_driver()), access_(H5Pcreate(H5P_FILE_ACCESS)) {
  const DriverSettings settings{&file};
  if (H5Pset_driver(access_, driver_, &settings) < 0) access_ = Hdf5Id();
}

Hdf5Driver::~Hdf5Driver() {
  access_ = Hdf5Id();
  H5FDunregister(driver_);
}

}  // namespace pdre
