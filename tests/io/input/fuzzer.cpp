// A libFuzzer target for the readers; fuzz.sh builds and runs it. HDF5 files are passed over,
// since the HDF5 library parses those.

#include "io/input/read_whole.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace pdre;
  static const test::InputScratch file;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  file.write(bytes);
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
