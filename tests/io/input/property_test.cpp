// Seeded random files: every spelling of a matrix reads back exactly, no cut is read as something
// else, and no mutation does worse than an InputError. Each rank draws its own.

#include <matio.h>

#include <algorithm>
#include <bit>
#include <numeric>
#include <random>

#include "core/mpi.hpp"
#include "io/input/numpy_samples.hpp"
#include "io/input/samples.hpp"

namespace pdre::test {
namespace {

class RandomFiles : public testing::Test {
 protected:
  int below(int bound) { return static_cast<int>(random_() % bound); }
  std::string one_of(const std::vector<std::string>& choices) {
    return choices[random_() % choices.size()];
  }

  Matrix draw_matrix() {
    Matrix a(2 + below(4), 2 + below(4));
    std::generate_n(a.data(), a.size(), [&] {
      return below(3) == 0 ? 0 : std::ldexp(below(2001) - 1000.5, below(200) - 100);
    });
    a(0, 0) = a(1, 0) = a(0, 1) = a(1, 1) = 0.75;
    return a;
  }

  std::string spelled(double value) {
    std::string word = formatted(below(2) == 0 ? "%.16e" : "%+.17E", value);
    if (below(3) == 0) word[word.find_first_of("eE")] = 'D';
    return word;
  }

  std::string matrix_market(const Matrix& a) {
    const std::string end = one_of({"\n", "\r\n"});
    const auto gap = [&] { return one_of({" ", "\t", "   "}); };
    std::vector<std::string> lines;
    for (const auto& [place, value] : entry_list(a).values) {
      const int copies = 1 + below(2);
      lines.insert(lines.end(), copies,
                   text(place.first + 1, gap(), place.second + 1, gap(), spelled(value / copies)));
    }
    std::shuffle(lines.begin(), lines.end(), random_);
    std::string bytes =
        text(one_of({"", "\xEF\xBB\xBF"}),
             one_of({"%%MatrixMarket matrix coordinate real general",
                     "%%MATRIXMARKET\tMatrix Coordinate REAL General "}),
             end, "% note", end, a.rows(), gap(), a.cols(), gap(), lines.size(), end);
    for (const std::string& line : lines) bytes += text(one_of({"", " ", end}), line, end);
    return bytes;
  }

  std::string table(const Matrix& a) {
    const std::string separator = one_of({" ", "\t", ",", ", ", ";"}), end = one_of({"\n", "\r\n"});
    std::string bytes;
    for (int i = 0; i < a.rows(); ++i) {
      for (int j = 0; j < a.cols(); ++j)
        bytes += spelled(a(i, j)) + (j + 1 < a.cols() ? separator : end);
    }
    return bytes;
  }

  std::string labelled_table(const Matrix& a) {
    const std::string separator = one_of({" ", "\t", ",", ";"}), quote = one_of({"", "\""});
    const bool corner = separator != " " && below(2) == 0;
    std::string bytes = corner ? quote + quote + separator : "";
    for (int j = 0; j < a.cols(); ++j)
      bytes += text(quote, 'V', j + 1, quote, j + 1 < a.cols() ? separator : "\n");
    for (int i = 0; i < a.rows(); ++i) {
      bytes += text(quote, i + 1, quote);
      for (int j = 0; j < a.cols(); ++j) bytes += separator + spelled(a(i, j));
      bytes += '\n';
    }
    return bytes;
  }

  std::string npy(const Matrix& a) {
    const bool fortran_order = below(2) == 0;
    std::vector<double> stored(a.data(), a.data() + a.size());
    for (int k = 0; !fortran_order && k < std::ssize(stored); ++k)
      stored[k] = a(k / a.cols(), k % a.cols());
    return npy_bytes(text('(', a.rows(), ", ", a.cols(), ')'), stored, fortran_order,
                     below(2) == 0);
  }

  static std::string scipy_csr(const Matrix& a, bool deflated) {
    std::vector<std::int64_t> starts(a.rows() + 1), indices;
    std::vector<double> values;
    for (const auto& [place, value] : entry_list(a).values) {
      ++starts[place.first + 1];
      indices.push_back(place.second);
      values.push_back(value);
    }
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    const auto list = [](const auto& numbers) {
      return npy_bytes(text('(', numbers.size(), ",)"), numbers);
    };
    return zip_bytes({{"indices.npy", list(indices)},
                      {"indptr.npy", list(starts)},
                      {"format.npy", npy_header("|S3", "()", false) + "csr"},
                      {"shape.npy", list(std::vector<std::int64_t>{a.rows(), a.cols()})},
                      {"data.npy", list(values)}},
                     deflated);
  }

  static std::string mat4(Matrix a) {
    std::size_t size[] = {std::size_t(a.rows()), std::size_t(a.cols())};
    matvar_t* variable = Mat_VarCreate("A", MAT_C_DOUBLE, MAT_T_DOUBLE, 2, size, a.data(), 0);
    const InputScratch file;
    mat_t* mat = Mat_CreateVer(file.path().c_str(), nullptr, MAT_FT_MAT4);
    Mat_VarWrite(mat, variable, MAT_COMPRESSION_NONE);
    Mat_Close(mat);
    Mat_VarFree(variable);
    return file.bytes();
  }

  std::string petsc(const Matrix& a) {
    const int width = below(2) == 0 ? 4 : 8;
    const auto number = [](std::uint64_t bits, int bytes) {
      std::string encoded;
      while (bytes-- > 0) encoded += static_cast<char>(bits >> 8 * bytes);
      return encoded;
    };
    const Entries entries = entry_list(a);
    std::vector<std::size_t> header{1211216, std::size_t(a.rows()), std::size_t(a.cols()),
                                    entries.values.size()};
    header.resize(4 + a.rows());
    std::string bytes, columns, values;
    for (const auto& [place, value] : entries.values) {
      ++header[4 + place.first];
      columns += number(place.second, width);
      values += number(std::bit_cast<std::uint64_t>(value), 8);
    }
    for (const std::size_t entry : header) bytes += number(entry, width);
    return bytes + columns + values;
  }

  // The matrix as s.c{2}.
  static std::string mat5(Matrix a, matio_compression compression) {
    std::size_t size[] = {std::size_t(a.rows()), std::size_t(a.cols())}, pair[] = {1, 2},
                one[] = {1, 1};
    const char* fields[] = {"c"};
    matvar_t* cells = Mat_VarCreate(nullptr, MAT_C_CELL, MAT_T_CELL, 2, pair, nullptr, 0);
    Mat_VarSetCell(cells, 0,
                   Mat_VarCreate(nullptr, MAT_C_DOUBLE, MAT_T_DOUBLE, 2, one, a.data(), 0));
    Mat_VarSetCell(cells, 1,
                   Mat_VarCreate(nullptr, MAT_C_DOUBLE, MAT_T_DOUBLE, 2, size, a.data(), 0));
    matvar_t* record = Mat_VarCreateStruct("s", 2, one, fields, 1);
    Mat_VarSetStructFieldByName(record, "c", 0, cells);
    const InputScratch file;
    mat_t* mat = Mat_CreateVer(file.path().c_str(), "MATLAB 5.0 MAT-file", MAT_FT_MAT5);
    Mat_VarWrite(mat, record, compression);
    Mat_Close(mat);
    Mat_VarFree(record);
    return file.bytes();
  }

  struct Sample {
    std::string bytes;
    std::string name = {};
    bool checksummed = false;
  };

  std::vector<Sample> sized_samples(const Matrix& a) {
    return {{matrix_market(a)},
            {gzipped(matrix_market(a)), "", true},
            {petsc(a)},
            {npy(a)},
            {zip_bytes({{"B.npy", npy(a)}, {"A.npy", npy(a)}}, false), "A", true},
            {zip_bytes({{"A.npy", npy(a)}}, true), "A", true},
            {scipy_csr(a, false), "", true},
            {scipy_csr(a, true), "", true},
            {mat4(a), "A"},
            {mat5(a, MAT_COMPRESSION_NONE), "s.c{2}"},
            {mat5(a, MAT_COMPRESSION_ZLIB), "s.c{2}", true}};
  }

  static std::optional<Entries> unless_refused(std::string_view bytes, const std::string& name) {
    try {
      return parsed(bytes, name);
    } catch (const InputError&) {
      return std::nullopt;
    }
  }

  std::mt19937 random_{static_cast<unsigned>(17 + rank_of(PETSC_COMM_WORLD))};
};

TEST_F(RandomFiles, ReadBackExactly) {
  for (int trial = 0; trial < 30; ++trial) {
    const Matrix a = draw_matrix();
    std::vector<Sample> samples = sized_samples(a);
    samples.insert(samples.end(), {{table(a)}, {labelled_table(a)}});
    for (const Sample& sample : samples)
      ASSERT_TRUE(parsed(sample.bytes, sample.name) == entry_list(a)) << sample.bytes;
  }
}

TEST_F(RandomFiles, AreNeverMisreadWhenCut) {
  const Matrix a = draw_matrix();
  for (const Sample& sample : sized_samples(a)) {
    for (std::size_t length = 0; length < sample.bytes.size(); ++length) {
      const auto entries = unless_refused(sample.bytes.substr(0, length), sample.name);
      ASSERT_TRUE(!entries || *entries == entry_list(a)) << length << " bytes of " << sample.bytes;
    }
  }
}

TEST_F(RandomFiles, SurviveMutationsAndNoticeThemUnderAChecksum) {
  const Matrix a = draw_matrix();
  std::vector<Sample> samples = sized_samples(a);
  samples.insert(samples.end(), {{table(a)}, {labelled_table(a)}});
  for (const Sample& sample : samples) {
    int refused = 0;
    for (int trial = 0; trial < 200; ++trial) {
      std::string bytes = sample.bytes;
      bytes[random_() % bytes.size()] = static_cast<char>(below(2) == 0 ? below(256) : below(16));
      const auto entries = unless_refused(bytes, sample.name);
      refused += entries ? 0 : 1;
      ASSERT_TRUE(!entries || !sample.checksummed || *entries == entry_list(a));
    }
    EXPECT_GT(refused, 10);
  }
}

}  // namespace
}  // namespace pdre::test
