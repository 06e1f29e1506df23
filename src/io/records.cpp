#include "io/records.hpp"

#include <slepcsys.h>

#include <array>
#include <climits>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"

namespace pdre {
namespace {

template <class Number>
struct HistoryColumn {
  const char* path;
  Number Progress::*field;
};

constexpr std::array<HistoryColumn<int>, 2> kCounts{
    {{"/history/iteration", &Progress::iteration}, {"/history/columns", &Progress::columns}}};
constexpr std::array<HistoryColumn<double>, 4> kMeasures{
    {{"/history/time", &Progress::time},
     {"/history/error_estimate", &Progress::error_estimate},
     {"/history/residual_norm", &Progress::residual_norm},
     {"/history/seconds", &Progress::seconds}}};

std::string quoted_for_shell(const std::string& word) {
  if (!word.empty() && word.find_first_of(" \t\n\"'\\$`*?{}[]()<>|&;#~!") == std::string::npos) {
    return word;
  }
  std::string result = "'";
  for (const char c : word) result += c == '\'' ? "'\\''" : std::string(1, c);
  return result + "'";
}

std::string command_line() {
  int count = 0;
  char** words = nullptr;
  check(PetscGetArgs(&count, &words));
  std::string line;
  for (int i = 0; i < count; ++i) line += (i > 0 ? " " : "") + quoted_for_shell(words[i]);
  return line;
}

std::string mpi_version() {
  std::array<char, MPI_MAX_LIBRARY_VERSION_STRING> buffer{};
  int length = 0;
  MPI_Get_library_version(buffer.data(), &length);
  const std::string version = buffer.data();
  return version.substr(0, version.find_first_of(",\n"));
}

template <class Number>
std::string dotted(const std::array<Number, 3>& version) {
  return text(version[0], ".", version[1], ".", version[2]);
}

// Of the libraries that are loaded, which need not be those of the build.
std::string versions() {
  std::array<PetscInt, 3> petsc{}, slepc{};
  std::array<unsigned, 3> hdf5{};
  check(PetscGetVersionNumber(petsc.data(), &petsc[1], &petsc[2], nullptr));
  check(SlepcGetVersionNumber(slepc.data(), &slepc[1], &slepc[2], nullptr));
  H5get_libversion(hdf5.data(), &hdf5[1], &hdf5[2]);
  return text("pdre " PDRE_VERSION ", PETSc ", dotted(petsc), " (", sizeof(PetscInt) * CHAR_BIT,
              "-bit indices), SLEPc ", dotted(slepc), ", HDF5 ", dotted(hdf5), ", ", mpi_version());
}

}  // namespace

void add_provenance(Archive& archive, MPI_Comm comm, const std::string& options) {
  archive.attribute("/", "options", options);
  archive.attribute("/", "command_line", command_line());
  archive.attribute("/", "versions", versions());
  archive.attribute("/", "ranks", size_of(comm));
}

void add_history(Archive& archive, const std::vector<Progress>& history) {
  const auto add = [&](const auto& column, Archive::Numbers numbers) {
    std::vector<double> values;
    values.reserve(history.size());
    for (const Progress& line : history) values.push_back(line.*column.field);
    archive.list(column.path, std::move(values), numbers);
  };
  for (const auto& column : kCounts) add(column, Archive::Numbers::whole);
  for (const auto& column : kMeasures) add(column, Archive::Numbers::real);
}

std::vector<Progress> read_history(const ArchiveReader& reader) {
  std::vector<Progress> history(reader.shape(kCounts.front().path, 1).front());
  const auto read = [&]<class Number>(const HistoryColumn<Number>& column) {
    const std::vector<double> values = reader.list(column.path);
    if (values.size() != history.size()) reader.malformed("the lists in /history differ in length");
    for (std::size_t i = 0; i < values.size(); ++i) {
      history[i].*column.field = static_cast<Number>(values[i]);
    }
  };
  for (const auto& column : kCounts) read(column);
  for (const auto& column : kMeasures) read(column);
  return history;
}

void require_known_version(const ArchiveReader& reader, double version, int newest) {
  if (version > newest) {
    reader.refuse(text("has format version ", version, ", but pdre " PDRE_VERSION " reads up to ",
                       newest, ": use a newer release"));
  }
  if (!(version >= 1)) reader.malformed(text("there is no format version ", version));
}

}  // namespace pdre
