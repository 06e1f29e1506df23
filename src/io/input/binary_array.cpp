#include "io/input/binary_array.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

namespace pdre::input {
namespace {

using Kind = NumberType::Kind;

double half_precision(std::uint64_t bits) {
  const int exponent = static_cast<int>(bits >> 10 & 0x1F);
  const auto fraction = static_cast<double>(bits & 0x3FF);
  const double sign = (bits & 0x8000) != 0 ? -1 : 1;
  if (exponent == 0x1F) return fraction == 0 ? sign * HUGE_VAL : std::nan("");
  return sign *
         (exponent == 0 ? std::ldexp(fraction, -24) : std::ldexp(1024 + fraction, exponent - 25));
}

// No file says how its long double is laid out. NumPy, too, takes it for that of this machine.
double extended_precision(std::string_view bytes, bool big_endian) {
  std::array<char, sizeof(long double)> native{};
  std::copy_n(bytes.begin(), native.size(), native.begin());
  if (big_endian != (std::endian::native == std::endian::big))
    std::reverse(native.begin(), native.end());
  long double value = 0;
  std::memcpy(&value, native.data(), sizeof value);
  return static_cast<double>(value);
}

double decode(std::string_view bytes, const NumberType& type) {
  if (type.width > 8) return extended_precision(bytes, type.big_endian);
  const std::uint64_t bits = decode_unsigned(bytes, type.big_endian);
  if (type.kind == Kind::real) {
    if (type.width == 8) return std::bit_cast<double>(bits);
    if (type.width == 4) return std::bit_cast<float>(static_cast<std::uint32_t>(bits));
    return half_precision(bits);
  }
  if (type.kind == Kind::boolean) return bits != 0 ? 1 : 0;
  if (type.kind == Kind::unsigned_integer) return static_cast<double>(bits);
  const int unused_bits = 64 - 8 * type.width;
  return static_cast<double>(static_cast<Index>(bits << unused_bits) >> unused_bits);
}

class DenseArray : public Source {
 public:
  DenseArray(const Shape& shape, BinaryArray values, bool by_rows)
      : shape_(shape), values_(std::move(values)), by_rows_(by_rows) {}

  Shape shape() const override { return shape_; }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    const Index length = by_rows_ ? shape_.cols : shape_.rows;
    for_each_number(values_, [&](Index position, double value) {
      const Index line = position / length, within = position % length;
      sink.add(by_rows_ ? line : within, by_rows_ ? within : line, value);
    });
  }

 private:
  Shape shape_;
  BinaryArray values_;
  bool by_rows_;
};

}  // namespace

bool NumberType::is_readable() const {
  const bool machine_word = width == 1 || width == 2 || width == 4 || width == 8;
  if (kind == Kind::real) return (machine_word && width > 1) || width == sizeof(long double);
  return kind == Kind::boolean ? width == 1 : machine_word;
}

void NumberReader::read(std::span<double> target) {
  const std::string data = bytes_.take(std::ssize(target) * type_.width);
  const std::size_t width = type_.width;
  for (std::size_t i = 0; i < target.size(); ++i)
    target[i] = decode({&data[i * width], width}, type_);
}

void NumberReader::read(std::span<Index> target) {
  constexpr double kLargestExact = 0x1p53;
  std::vector<double> values;
  for (; !target.empty(); target = target.subspan(values.size())) {
    values.resize(std::min(kBatch, std::ssize(target)));
    read(values);
    std::transform(values.begin(), values.end(), target.begin(), [](double value) {
      if (value != std::floor(value) || std::abs(value) >= kLargestExact)
        refuse("the file is damaged: ", value, " is no size or index");
      return static_cast<Index>(value);
    });
  }
}

std::vector<Index> read_integers(const BinaryArray& array) {
  std::vector<Index> integers(array.count);
  NumberReader(array).read(integers);
  return integers;
}

SourcePtr dense_binary_matrix(const Shape& shape, BinaryArray values, bool by_rows) {
  return std::make_shared<DenseArray>(shape, std::move(values), by_rows);
}

}  // namespace pdre::input
