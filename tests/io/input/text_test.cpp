#include "io/input/samples.hpp"

namespace pdre::test {
namespace {

const std::string kBanner = "%%MatrixMarket matrix ";
const std::string kGeneral = kBanner + "coordinate real general\n";

TEST(MatrixMarket, ReadsEveryKindOfBanner) {
  const std::pair<std::string, Matrix> cases[] = {
      {"coordinate real general\n2 3 2\n2 3 -1.5\n1 1 2\n", {{2, 0, 0}, {0, 0, -1.5}}},
      {"coordinate integer symmetric\n2 2 2\n1 1 4\n2 1 3\n", {{4, 3}, {3, 0}}},
      {"coordinate real symmetric\n3 3 2\n1 2 4\n3 1 5\n", {{0, 4, 5}, {4, 0, 0}, {5, 0, 0}}},
      {"coordinate pattern general\n2 2 2\n1 2\n2 2\n", {{0, 1}, {0, 1}}},
      {"coordinate pattern symmetric\n2 2 1\n2 1\n", {{0, 1}, {1, 0}}},
      {"coordinate real skew-symmetric\n2 2 1\n2 1 7\n", {{0, -7}, {7, 0}}},
      {"coordinate real general\n1 2 3\n1 2 1\n1 1 5\n1 2 0.5\n", {{5, 1.5}}},
      {"coordinate real general\n2 1 0\n", {{0}, {0}}},
      {"array real general\n2 3\n1\n2\n3\n4\n5\n6\n", {{1, 3, 5}, {2, 4, 6}}},
      {"array integer symmetric\n2 2\n1\n2\n3\n", {{1, 2}, {2, 3}}},
      {"array real skew-symmetric\n3 3\n1\n2\n3\n", {{0, -1, -2}, {1, 0, -3}, {2, 3, 0}}},
      {"array real general\n5 1\n+1.5D+02\n.5d0\n2.5-101\n1e-999\n3.Q1",
       {{150}, {0.5}, {2.5e-101}, {0}, {30}}},
  };
  for (const auto& [rest, wanted] : cases)
    EXPECT_TRUE(parsed(kBanner + rest) == entries_of(wanted)) << rest;
}

TEST(MatrixMarket, IsNotTakenForATableAfterStrayText) {
  EXPECT_TRUE(parsed("output:\n> " + kGeneral + "1 2 1\n1 2 3\n") == entries_of({{0, 3}}));
}

TEST(MatrixMarket, NamesTheLineAndTheCause) {
  const std::pair<std::string, const char*> cases[] = {
      {kGeneral + "2 2 1\n3 1 1\n",
       "line 3: the entry in row 3, column 1 (counted from 1) is out of range"},
      {kGeneral + "2 2 1\n1 0 1\n", "column 0 (counted from 1) is out of range"},
      {kGeneral + "2 2 1\n\n2 1 nan\n", "line 4: the entry in row 2, column 1 is NaN"},
      {kGeneral + "2 2 1\r\n2 1 1e999\r\n", "line 3: the entry in row 2, column 1 is Inf"},
      {kGeneral + "2 2 2\n1 1 1\n", "truncated: it ends after 1 of 2 entries"},
      {kGeneral + "2 2 1\n1 1 1\n2 2 1\n", "line 4: there are more than the 1 entries"},
      {kGeneral + "2 2 1\n1 1 1 0\n", "'0' is more than the banner allows"},
      {kGeneral + "2 2 1\n1.5 1 1\n", "'1.5' is not a whole number"},
      {kGeneral + "2 2 1\n1 1 1,5\n", "'1,5' is not a number"},
      {kGeneral + "2 -2 1\n", "negative"},
      {kGeneral + "9 9 4000000000000\n1 1 1\n", "too short for the 4000000000000 entries"},
      {gzipped(kBanner + "array real general\n900 900\n1\n"), "too short for the 810000 entries"},
      {kBanner + "coordinate complex general\n1 1 1\n1 1 1 0\n", "complex"},
      {kBanner + "coordinate real\n1 1 0\n", "one of: general, symmetric"},
      {kBanner + "coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both (2, 1) and (1, 2)"},
      {kBanner + "coordinate real symmetric\n2 3 0\n", "must be square"},
      {kBanner + "coordinate real skew-symmetric\n2 2 1\n1 1 1\n", "diagonal"},
      {kBanner + "array real general\n2 2\n1 2\n3 4\n", "'2' is more than the banner allows"},
      {kBanner + "array real general\n4 1\n1.50e-06\n2.00e-06\n3.25e-06\n4.50e-0",
       "seems truncated"},
  };
  for (const auto& [bytes, cause] : cases) EXPECT_TRUE(refuses(bytes, cause));
}

TEST(Table, ReadsWhatProgramsAndSpreadsheetsWrite) {
  using namespace std::string_literals;
  const std::string spellings[] = {
      "1.500000000000000000e+00 -2.000000000000000000e+00\n0.0 4.25e+00\n",
      "# from numpy.savetxt\n1.5 -2 # first\n0 4.25",
      "% MATLAB\n   1.5000000e+00  -2.0000000e+00\t\r\n   0.0000000e+00   4.2500000e+00\t\r\n",
      "\uFEFF1.5,-2\r\n\r\n0,4.25\r\n,\r\n",
      "Weights for 2 inputs\nVar1,Var2\n1.5, -2,\n0, 4.25,\n",
      "1.500000 -2.000000 #a\n0.000000 4.25",
      "sep=;\n1,5;-2\n0;4,25\n",
      "1.5,-2;\n0,4.25;\n",
      "1,5\t-2\r0\t4,25\r",
      "\"1,5\",\"-2\"\n\"0\",\"4,25\"\n",
      "1.5\u00A0\u22122\n0 4.25\n",
      "\xFF\xFE"
      "1\0.\0"
      "5\0\t\0\x12\x22"
      "2\0\n\0"
      "0\0\t\0"
      "4\0.\0"
      "2\0"
      "5\0"s,
      gzipped("1.5 -2\n0 4.25\n"),
  };
  for (const std::string& bytes : spellings)
    EXPECT_TRUE(parsed(bytes) == entries_of({{1.5, -2}, {0, 4.25}})) << bytes;
}

TEST(Table, RefusesWhatItWouldHaveToGuess) {
  const std::pair<std::string, const char*> cases[] = {
      {"1,2\n3\n", "line 2: this row has 1 numbers, but the first has 2"},
      {"1,,2\n", "line 1: column 2: the cell is empty"},
      {"1\t\t2\n3\t\t4\n", "line 1: column 2: the cell is empty"},
      {"1 2\n3 NaN\n", "line 2: column 2: the entry is NaN"},
      {"1,2\n#N/A,4\n", "line 2: column 1: '#N/A' is not a number"},
      {"l,2\n3,4\n", "line 1: column 1: 'l' is not a number"},
      {"NA,NA\n3,4\n", "line 1: column 1: 'NA' is not a number"},
      {"u1,u2\n1,\n2,\n", "line 2: this row has 1 numbers under a heading of 2 columns"},
      {"0,5\n1,05\n", "line 2: column 2: the comma before '05' may be a decimal sign"},
      {"1,234;2\n3;4\n", "the comma in '1,234' is ambiguous"},
      {"1,5;2.5\n3;4\n", "ambiguous"},
      {"1,2;3,4\n", "ambiguous"},
      {"\"1,234.5\",2\n", "thousands separators"},
      {"0,1\n0.5,1.0\n", "pandas"},
      {" (1.0e+00+2.0e+00j)\n", "complex"},
      {"1+2i,3\n", "complex"},
      {"only words\n", "holds no numbers"},
      {"", "empty"},
      {"PK\x03\x04", "zip archive"},
      {"# Created by Octave 7\n# name: A\n1 2\n", "save -v7"},
  };
  for (const auto& [bytes, cause] : cases) EXPECT_TRUE(refuses(bytes, cause));
}

TEST(FileArgument, MayHoldColons) {
  const std::string path = InputScratch().path() + ":12:30.mat";
  std::ofstream(path) << 1;
  EXPECT_EQ(input::split_argument(path).name, "");
  EXPECT_EQ(input::split_argument(path + ":a:b").path, path);
  EXPECT_EQ(input::split_argument(path + ":a:b").name, "a:b");
  std::remove(path.c_str());
  EXPECT_TRUE(is_refused([&] { input::detect_format(path); }, "no such file"));
  EXPECT_TRUE(is_refused([&] { input::detect_format(PDRE_TESTS_DIR); }, "directory"));
}

}  // namespace
}  // namespace pdre::test
