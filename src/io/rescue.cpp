#include "io/rescue.hpp"

#include <unistd.h>

#include <cstdlib>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "pdre/error.hpp"
#include "problem/series.hpp"

namespace pdre {

void write_or_rescue(MPI_Comm comm, const std::string& path,
                     const std::function<void(const std::string&)>& write) {
  try {
    write(path);
  } catch (const OutputError& error) {
    std::string folder = scratch_folder() + "/pdre-rescued-XXXXXX";
    if (!from_root(comm, [&] { return mkdtemp(folder.data()) != nullptr; })) throw;
    broadcast(comm, folder);
    const std::string copy = folder + "/result.h5";
    try {
      write(copy);
    } catch (const OutputError&) {
      on_root(comm, [&] { rmdir(folder.c_str()); });
      throw OutputError(error.what());
    }
    throw OutputError(text(error.what(), ". The result is in ", copy, " instead"));
  }
}

}  // namespace pdre
