// HDF5 locks a file that it reads, and of the ways in which a file system says that it has no locks
// it forgives only ENOSYS. H5Pset_file_locking would also drop the guard against a writer, and
// before 1.14.4 linked files do not inherit it. They do inherit the driver, so this is HDF5's
// default driver with another lock.

#include "io/input/hdf5_file.hpp"

#include <sys/file.h>

#include <cerrno>

#include "io/input/hdf5_access.hpp"

namespace pdre::input {
namespace {

// Closing the file releases the lock.
herr_t lock_if_possible(H5FD_t* file, hbool_t) {
  void* descriptor = nullptr;
  if (file->cls->get_handle(file, H5P_DEFAULT, &descriptor) < 0) return -1;
  const bool locked = flock(*static_cast<int*>(descriptor), LOCK_SH | LOCK_NB) == 0;
  return !locked && errno == EWOULDBLOCK ? -1 : 0;
}

hid_t register_driver() {
  // Only an open file shows the functions of its driver.
  const Hdf5Id access(checked(H5Pcreate(H5P_FILE_ACCESS)));
  checked(H5Pset_fapl_sec2(access));
  H5FD_t* const example = H5FDopen("/dev/null", H5F_ACC_RDONLY, access, HADDR_UNDEF);
  if (example == nullptr) refuse_hdf5_failure();
  H5FD_class_t driver = *example->cls;
  H5FDclose(example);
#ifdef H5FD_CLASS_VERSION
  driver.value = 510;  // From the range that needs no registration with the HDF Group.
#endif
  driver.name = "pdre_input";
  driver.terminate = nullptr;
  driver.lock = lock_if_possible;
  driver.unlock = nullptr;
  return checked(H5FDregister(&driver));
}

}  // namespace

Hdf5Id open_hdf5_file(const std::string& path) {
  // One for all files, since HDF5 knows a file that is already open only within one driver.
  static hid_t driver = H5I_INVALID_HID;
  if (H5Iget_type(driver) != H5I_VFL) driver = register_driver();
  const Hdf5Id access(checked(H5Pcreate(H5P_FILE_ACCESS)));
  checked(H5Pset_driver(access, driver, nullptr));
  return Hdf5Id(checked(H5Fopen(path.c_str(), H5F_ACC_RDONLY, access)));
}

}  // namespace pdre::input
