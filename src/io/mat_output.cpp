#include "io/mat_output.hpp"

#include <matio.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "io/archive/replacement.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

using MatFile = std::unique_ptr<mat_t, int (*)(mat_t*)>;
using MatVariable = std::unique_ptr<matvar_t, void (*)(matvar_t*)>;

// The text comes first, so that a failed write shows in the numbers after it.
void write_variables(const std::string& path, std::string& notes, MatVariables& variables) {
  const MatFile file(
      Mat_CreateVer(path.c_str(), "MATLAB 5.0 MAT-file, written by pdre", MAT_FT_MAT5), Mat_Close);
  const auto write = [&](const char* name, matio_classes kind, matio_types type, std::size_t rows,
                         std::size_t cols, void* data) {
    std::array shape{rows, cols};
    const MatVariable variable(Mat_VarCreate(name, kind, type, 2, shape.data(), data, 0),
                               Mat_VarFree);
    if (file && variable) Mat_VarWrite(file.get(), variable.get(), MAT_COMPRESSION_NONE);
  };
  write("notes", MAT_C_CHAR, MAT_T_UINT8, notes.empty() ? 0 : 1, notes.size(), notes.data());
  for (auto& [name, value] : variables)
    write(name, MAT_C_DOUBLE, MAT_T_DOUBLE, value.rows(), value.cols(), value.data());
}

bool holds(const std::string& path, const MatVariables& variables) {
  const MatFile file(Mat_Open(path.c_str(), MAT_ACC_RDONLY), Mat_Close);
  return file && std::ranges::all_of(variables, [&](const auto& wanted) {
           const auto& [name, value] = wanted;
           const MatVariable found(Mat_VarRead(file.get(), name), Mat_VarFree);
           return found && found->nbytes == value.size() * sizeof(double) &&
                  (value.empty() || found->data != nullptr) &&
                  std::equal(value.data(), value.data() + value.size(),
                             static_cast<const double*>(found->data), [](double a, double b) {
                               return a == b || (std::isnan(a) && std::isnan(b));
                             });
         });
}

}  // namespace

void write_mat(MPI_Comm comm, const std::string& path, MatVariables variables,
               const std::vector<std::string>& lines) {
  on_root(comm, [&] {
    std::string notes = joined(lines, "\n");
    constexpr double kHeaderBytes = 128;
    double bytes = 2 * (kHeaderBytes + static_cast<double>(notes.size()));
    for (const auto& [name, value] : variables)
      bytes += kHeaderBytes + static_cast<double>(value.size() * sizeof(double));
    Replacement replacement(path, bytes);
    // matio takes only a name, and does not report a failed write.
    const std::string temporary = text("/dev/fd/", replacement.file().descriptor());
    write_variables(temporary, notes, variables);
    if (!holds(temporary, variables)) replacement.fail("it reads back wrong; is the disk full?");
    replacement.commit();
  });
}

}  // namespace pdre
