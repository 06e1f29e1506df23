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
    EXPECT_TRUE(parsed(kBanner + rest) == entry_list(wanted)) << rest;
}

TEST(MatrixMarket, IsNotTakenForATableAfterStrayText) {
  EXPECT_TRUE(parsed("output:\n> " + kGeneral + "1 2 1\n1 2 3\n") == entry_list({{0, 3}}));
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
    EXPECT_TRUE(parsed(bytes) == entry_list({{1.5, -2}, {0, 4.25}})) << bytes;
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
      {"\x80\x04\x95", "pickle"},
      {",2,3\n4,5,6\n", "line 1: column 1: the cell is empty"},
      {",a,b\n0,1.0,2.0\n1,,4.0\n", "line 3: column 2: the cell is empty"},
      {",a,b\n0,1.0,2.0\n1,3.0,\n", "line 3: this row has 1 numbers, but the first has 2"},
      {",a,b\n0,1.0,\n1,3.0,\n", "under a heading of 3 columns"},
      {",a,b\nx,1,2\n% y,3,4\n", "line 3: this may be a comment or a row with a label"},
      {"a,b\nl,2\n3,4\n", "line 3: this row starts with a number, but the first with a word"},
      {"# Created by Octave 7\n# name: A\n1 2\n", "save -v7"},
  };
  for (const auto& [bytes, cause] : cases) EXPECT_TRUE(refuses(bytes, cause));
}

input::SourcePtr table_of(std::string_view bytes, const std::string& reading = "") {
  const InputScratch file;
  file.write(bytes);
  return input::follow_path(file.open(), reading)->matrix();
}

bool may_have_labels(std::string_view bytes) { return table_of(bytes)->hints().may_have_labels; }

TEST(Table, LeavesOutRowLabels) {
  const char* spellings[] = {
      // pandas
      ",u,v\n0,1.5,-2.0\n1,0.0,4.25\n",
      ",0,1\r\n0,1.5,-2.0\r\n1,0.0,4.25\r\n",
      "\t0\t1\n7\t1.5\t-2.0\n3\t0.0\t4.25\n",
      "\tu 1\tu 2\nstate 1\t1.5\t-2.0\nstate 2\t0.0\t4.25\n",
      ";u;v\n0;1,5;-2,0\n1;0,0;4,25\n",
      ",u #1,u #2\na;b,1.5,-2.0\n\"c,d\",0.0,4.25\n",
      ",u,2020\n2020-01-01 12:00:00,1.5,-2.0\n2020-01-02 12:00:00,0.0,4.25\n",
      ",,u,v\n0,x,1.5,-2.0\n0,y,0.0,4.25\n",
      ",force,force\n,x,y\nnode,,\n0,1.5,-2.0\n1,0.0,4.25\n",
      ",Unnamed: 0,0,1\n0,0,1.5,-2.0\n1,1,0.0,4.25\n",
      "state,u,v\nx,1.5,-2.0\ny,0.0,4.25\n",
      "u,v\n0,1.5,-2.0\n1,0.0,4.25\n",
      "u,v\n4,1.5,-2.0\n9,0.0,4.25\n",
      " u v\n0 1.5 -2.0\n1 0.0 4.25\n",
      " 0 1\n0 1.5 -2.0\n1 0.0 4.25\n",
      "0,1\n0,1.5,-2.0\n1,0.0,4.25\n",
      "     0     1\n0  1.5 -2.00\n1  0.0  4.25\n",
      // R
      "\"\",\"V1\",\"V2\"\n\"1\",1.5,-2\n\"2\",0,4.25\n",
      "\"\";\"5\";\"10\"\n\"1\";1,5;-2\n\"2\";0;4,25\n",
      ",V1,V2\n1,1.5,-2\n2,0,4.25\n",
      "\"V1\" \"V2\"\n\"1\" 1.5 -2\n\"2\" 0 4.25\n",
      "\"5\" \"10\"\n\"9\" 1,5 -2\n\"4\" 0 4,25\n",
      "\"left force\" \"b\"\n\"the first, #1\" 1.5 -2\n\"the next one\" 0 4.25\n",
      "\"u\"\t\"v\"\n\"x 1\"\t1.5\t-2\n\"x 2\"\t0\t4.25\n",
      "V1 V2\n1 1.5 -2\n2 0 4.25\n",
      "u v\nx 1.5 -2\ny 0 4.25\n",
  };
  for (const char* bytes : spellings) {
    EXPECT_TRUE(parsed(bytes) == entry_list({{1.5, -2}, {0, 4.25}})) << bytes;
    EXPECT_FALSE(may_have_labels(bytes)) << bytes;
  }
  for (const char* bytes : {",0\n0,1.5\n1,-2\n", "\"\";\"x\"\n\"1\";1,5\n\"2\";-2\n",
                            "\"x\"\n\"1\" 1,5\n\"2\" -2\n", "\t0\n0\t1.5\n1\t-2\n"}) {
    EXPECT_TRUE(parsed(bytes) == entry_list({{1.5}, {-2}})) << bytes;
  }
}

TEST(Table, KeepsAFirstColumnOfData) {
  for (const char* heading : {"", "Weights\n", "t,y\n", "t,y\n,m\n", "\"Weights\"\n", "Run1\n",
                              "Title\nnumber of rows\t2\n"}) {
    const std::string bytes = text(heading, "1,0\n2,3\n");
    EXPECT_TRUE(parsed(bytes) == entry_list({{1, 0}, {2, 3}})) << bytes;
  }
  EXPECT_TRUE(parsed("\"Weights\"\n\"1\",\"2\",\n") == entry_list({{1, 2}}));
  EXPECT_TRUE(parsed("Input matrix\n1,0\n2,1\n3,0\n") == entry_list({{1, 0}, {2, 1}, {3, 0}}));
  EXPECT_TRUE(parsed("Output matrix\n1 0 0\n") == entry_list({{1, 0, 0}}));
  EXPECT_TRUE(parsed("\tu\tv\n\t 1\t 2\n") == entry_list({{1, 2}}));
}

TEST(Table, SaysWhereTheFirstColumnMayBeLabels) {
  for (const char* bytes :
       {"0,0.5\n1,2.5\n2,1.0\n", "node,u\n1,0.5\n2,2.5\n3,1.0\n", "V1 V2\n9 0.5 1\n4 2.5 1\n",
        "force\n1 0.5\n2 2.5\n3 1\n", "u v\n0 1 2\n", "u\n0,1\n1,0\n",
        "left force\n7,1\n2,0\n5,1\n", "u\n0.1,1\n0.2,0\n0.4,1\n", "u, v\n0, 1, 2\n1, 0, 3\n"}) {
    EXPECT_TRUE(may_have_labels(bytes)) << bytes;
    const input::Index whole = table_of(bytes, "whole")->shape().cols;
    EXPECT_EQ(table_of(bytes, "labelled")->shape().cols, whole - 1) << bytes;
    EXPECT_FALSE(table_of(bytes, "whole")->hints().may_have_labels) << bytes;
  }
  for (const char* bytes : {"0,1\n1,0\n2,1\n", "Weights\n1.5,0\n2,3\n", "Inputs\n1,0\n0,1\n1,1\n"})
    EXPECT_FALSE(may_have_labels(bytes)) << bytes;
}

TEST(Table, SaysWhereItMayListEntries) {
  for (const char* bytes : {"1 1 0.5\n2 1 -1\n2 2 3\n", "i,j,x\n0,0,2\n3,0,1\n",
                            "1e0 1e0 5\n4e0 1e0 6\n4e0 2e0 0\n", ",i,j,x\n0,1,7,2\n1,2,9,1\n"}) {
    EXPECT_TRUE(table_of(bytes)->hints().may_list_entries) << bytes;
    EXPECT_FALSE(table_of(bytes, "whole")->hints().may_list_entries) << bytes;
  }
  for (const char* bytes : {"1 0 0\n0 2 0\n0 0 3\n", "2 1 1\n1 2 1\n1 1 2\n", "1 2 3\n",
                            "1 1 1\n1 1 1\n1 1 1\n1 1 1\n", "1 2 3\n1 2.5 3\n", "1 2 3\n4 5 6\n"}) {
    EXPECT_FALSE(table_of(bytes)->hints().may_list_entries) << bytes;
  }
}

TEST(Table, PutsTheTimeFirst) {
  const Entries wanted = entry_list({{0, 5, 7}, {0.5, 2, 8}});
  for (const char* bytes :
       {"t,a,b\n0,5,7\n0.5,2,8\n", "a,time,b\n5,0,7\n2,0.5,8\n", "a;b;Time (s)\n5;7;0\n2;8;0,5\n",
        "T,b,time_s\n5,7,0\n2,8,0.5\n", "a b t [s]\n5 7 0\n2 8 0.5\n", "# a,t,b\n5 0 7\n2 0.5 8\n",
        "Wind\na,b,\"t/s\"\nm,m,s\n5,7,0\n2,8,0.5\n", ",a,time,b\n3,5,0,7\n9,2,0.5,8\n",
        " a time b\n0 5 0 7\n1 2 0.5 8\n", "a,time,b\n7,5,0,7\n3,2,0.5,8\n",
        ",a,b\n0.0,5,7\n0.5,2,8\n", "a,b\n0.0,5,7\n0.5,2,8\n"}) {
    const input::SourcePtr table = table_of(bytes)->with_time_first();
    EXPECT_TRUE(read_whole(*table) == wanted) << bytes;
    EXPECT_TRUE(table->hints().starts_with_time) << bytes;
  }
  for (const char* heading : {"", "Values over time\n", "# Time series\n", "x,a,b\n"}) {
    const input::SourcePtr table = table_of(text(heading, "0,5,7\n0.5,2,8\n"))->with_time_first();
    EXPECT_TRUE(read_whole(*table) == wanted) << heading;
  }
}

TEST(Table, DoesNotGuessTheTime) {
  for (const char* heading : {"Values over time\n", "a b T\n", "a tau b\n"}) {
    const std::string bytes = text(heading, "0 5 7\n0.5 6 8\n");
    EXPECT_TRUE(is_refused([&] { table_of(bytes)->with_time_first(); }, "may or may not name"));
    EXPECT_TRUE(read_whole(*table_of(bytes, "whole")->with_time_first()) ==
                entry_list({{0, 5, 7}, {0.5, 6, 8}}));
  }
}

TEST(Table, IsNotReadFarBeyondItsLimits) {
  std::string bytes;
  for (input::Index i = 0; i < input::kBatch; ++i) bytes += "1 2 3\n";
  const InputScratch file;
  file.write(bytes + "never reached\n");
  const auto open = [&](const input::TableLimits& limits) {
    return [&file, limits] { input::open_table(file.path(), limits); };
  };
  EXPECT_TRUE(is_refused(open({.rows = 10}), "over 10 rows"));
  EXPECT_TRUE(is_refused(open({.cols = 1}), "3 columns, but the limit is 1"));
  EXPECT_TRUE(is_refused(open({}), "'never' is not a number"));
}

TEST(Messages, ShowUtf8AndEscapeTheRest) {
  using namespace std::string_literals;
  const std::pair<std::string, std::string> cases[] = {
      {"größe質量😀", "größe質量😀"},
      {"a\x1B[2J\x7F", "a\\x1B[2J\\x7F"},
      {"\xC2\x9B\xE2\x80\xA8", "\\xC2\\x9B\\xE2\\x80\\xA8"},
      {"gr\xF6\xDF"
       "e",
       "gr\\xF6\\xDFe"},
      {"\xC0\xAF\xED\xA0\x80\xF4\x90\x80\x80", "\\xC0\\xAF\\xED\\xA0\\x80\\xF4\\x90\\x80\\x80"},
      {"x\xE8\xB3", "x\\xE8\\xB3"},
      {std::string(63, 'x') + "ää", std::string(63, 'x') + "ä..."},
  };
  for (const auto& [word, shown] : cases)
    EXPECT_TRUE(refuses("1\n" + word + "\n", "'" + shown + "' is not a number"));
  EXPECT_TRUE(refuses("\xFE\xFF\0001\0\n\0\xE4\xD8\x3D\xDE\0"s, "'ä😀' is not a number"));
}

TEST(Table, DecodesCharactersThatStraddleChunks) {
  std::string rows;
  for (int i = 0; i < 20000; ++i) rows += "\u22121 2\n";
  const Entries entries = parsed("# gr\xF6\xDF\n" + rows);
  EXPECT_EQ(entries.rows, 20000);
  EXPECT_EQ(entries.values.at({19999, 0}), -1);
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
