// A libFuzzer target for the readers; fuzz.sh builds and runs it. HDF5 files are passed over,
// since the HDF5 library parses those.

#include "io/input/numpy_samples.hpp"
#include "io/input/read_whole.hpp"

// The checksums of an archive would turn nearly every mutation away before its arrays are parsed.
// So an input that begins with "npz" is split at each "PK" into a name and an array, and zipped.
static std::string zipped_if_asked(std::string_view bytes) {
  if (!bytes.starts_with("npz")) return std::string(bytes);
  pdre::test::NamedFiles members;
  for (std::size_t at = bytes.find("PK"); at != std::string_view::npos;) {
    const std::size_t start = at + 2;
    at = bytes.find("PK", start);
    const std::string_view member = bytes.substr(start, at - start);
    const std::string_view name = member.substr(0, member.find('\x93'));
    members.emplace_back(name, member.substr(name.size()));
  }
  return pdre::test::zip_bytes(members, false);
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace pdre;
  static const test::InputScratch file;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  file.write(zipped_if_asked(bytes));
  try {
    if (input::detect_format(file.path()) == input::Format::hdf5) return 0;
    const input::NodePtr root = file.open();
    test::read_everything(*root);
    // A MAT file begins with free text, which doubles as a path here.
    input::follow_path(root, bytes.substr(0, std::min<std::size_t>(bytes.find(' '), 32)));
  } catch (const InputError&) {
    return 0;
  }
  return 0;
}
