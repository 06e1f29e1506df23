// CHOLMOD's reader takes 1.5D+03 and 1,5 for smaller numbers, passes over surplus entries, and
// invents values for a symmetric pattern, all without a word.

#include <algorithm>

#include "io/input/formats.hpp"
#include "io/input/numbers.hpp"
#include "io/input/streams.hpp"

namespace pdre::input {
namespace {

enum class Symmetry { general, symmetric, skew };

struct Header {
  bool coordinate = true;
  bool pattern = false;
  Symmetry symmetry = Symmetry::general;
  Index rows = 0;
  Index cols = 0;
  Index listed = 0;  // How many entries follow.
};

// What follows "%%MatrixMarket", in lower case.
std::optional<std::string> banner_words(std::string_view line) {
  constexpr std::string_view kBanner = "matrixmarket";
  if (line.find('%') == std::string_view::npos) return std::nullopt;
  line.remove_prefix(line.find('%'));
  const std::string words =
      lower_case(line.substr(std::min(line.find_first_not_of("% \t"), line.size())));
  if (!words.starts_with(kBanner)) return std::nullopt;
  return words.substr(kBanner.size());
}

std::string_view take_choice(std::string_view& words,
                             std::initializer_list<std::string_view> choices) {
  const std::string_view word = take_word(words);
  if (std::find(choices.begin(), choices.end(), word) != choices.end()) return word;
  std::string list;
  for (const std::string_view choice : choices) list += text(list.empty() ? "" : ", ", choice);
  refuse("the Matrix Market banner has '", printable(word), "' in place of one of: ", list);
}

void parse_banner(std::string_view words, Header& header) {
  take_choice(words, {"matrix"});
  header.coordinate = take_choice(words, {"coordinate", "array"}) == "coordinate";
  const auto field =
      take_choice(words, {"real", "double", "integer", "unsigned-integer", "pattern", "complex"});
  if (field == "complex") refuse_complex();
  header.pattern = field == "pattern";
  if (header.pattern && !header.coordinate) refuse("an array cannot be of the type pattern");
  const auto symmetry =
      take_choice(words, {"general", "symmetric", "skew-symmetric", "skew", "hermitian"});
  if (symmetry != "general") {
    header.symmetry = symmetry.starts_with("skew") ? Symmetry::skew : Symmetry::symmetric;
  }
}

// The next line that is not blank or a comment. Empty at the end of the file.
std::string_view next_data(LineReader& lines) {
  while (lines.next()) {
    const std::string_view line = trimmed(lines.line().substr(0, lines.line().find('%')));
    if (!line.empty() && line.front() != '#') return line;
  }
  return {};
}

void require_end_of_line(std::string_view rest) {
  if (!rest.empty()) refuse("'", printable(trimmed(rest)), "' is more than the banner allows here");
}

void parse_sizes(std::string_view line, Header& header) {
  if (line.empty()) refuse("the file is truncated: it ends before the line with the sizes");
  header.rows = parse_index(take_word(line));
  header.cols = parse_index(take_word(line));
  if (header.coordinate) header.listed = parse_index(take_word(line));
  require_end_of_line(line);
  if (header.rows < 0 || header.cols < 0 || header.listed < 0) refuse("a size is negative");
  if (header.symmetry != Symmetry::general && header.rows != header.cols) {
    refuse("a symmetric or skew matrix must be square, not ", header.rows, "x", header.cols);
  }
  if (header.coordinate) return;
  header.listed = capped_product(header.rows, header.cols);
  if (header.symmetry == Symmetry::symmetric) header.listed = (header.listed + header.rows) / 2;
  if (header.symmetry == Symmetry::skew) header.listed = (header.listed - header.rows) / 2;
}

// Calls `visit(row, col, value)` for the entries as the file lists them.
class Parser {
 public:
  explicit Parser(const std::string& path) : lines_(path) {
    with_line([&] {
      std::optional<std::string> words;
      while (!words && lines_.next()) words = banner_words(lines_.line());
      parse_banner(words.value_or(""), header_);
      parse_sizes(next_data(lines_), header_);
    });
  }

  const Header& header() const { return header_; }

  template <class Visit>
  void for_each_entry(const Visit& visit) {
    with_line([&] {
      header_.coordinate ? read_coordinates(visit) : read_array(visit);
      if (!rest_.empty() || !next_data(lines_).empty()) {
        refuse("there are more than the ", header_.listed, " entries that the header announces");
      }
      if (!lines_.terminated()) cut_.require_whole_last_number();
    });
  }

 private:
  template <class Work>
  void with_line(const Work& work) {
    at_place([&] { return lines_.place(); }, work);
  }

  template <class Visit>
  void read_coordinates(const Visit& visit) {
    for (Index done = 0; done < header_.listed; ++done) {
      start_line(done);
      const Index row = parse_index(take_word(rest_)), col = parse_index(take_word(rest_));
      const double value = header_.pattern ? 1 : take_value();
      require_end_of_line(rest_);
      visit(row - 1, col - 1, value);
    }
  }

  template <class Visit>
  void read_array(const Visit& visit) {
    const Index below = header_.symmetry == Symmetry::skew ? 1 : 0;
    for (Index col = 0, done = 0; done < header_.listed; ++col) {
      const Index first = header_.symmetry == Symmetry::general ? 0 : col + below;
      for (Index row = first; row < header_.rows; ++row) {
        start_line(done++);
        const double value = take_value();
        // Several values on a line may be a row, which column order would silently transpose.
        require_end_of_line(rest_);
        visit(row, col, value);
      }
    }
  }

  void start_line(Index done) {
    rest_ = next_data(lines_);
    if (rest_.empty()) {
      refuse("the file is truncated: it ends after ", done, " of ", header_.listed, " entries");
    }
  }

  double take_value() {
    const std::string_view word = take_word(rest_);
    if (word.empty() && !lines_.terminated()) refuse("the file is truncated inside an entry");
    cut_.see(word);
    return parse_number(word);
  }

  LineReader lines_;
  Header header_;
  std::string_view rest_;
  CutDetector cut_;
};

class MatrixMarket : public Source {
 public:
  explicit MatrixMarket(const std::string& path) : path_(path), header_(Parser(path).header()) {
    const Index shortest_entry = header_.coordinate ? 4 : 2;
    if (!holds_bytes(path, capped_product(header_.listed, shortest_entry))) {
      refuse("the file is truncated: it is too short for the ", header_.listed,
             " entries that its header announces");
    }
  }

  Shape shape() const override {
    if (!header_.coordinate) return Shape::dense(header_.rows, header_.cols);
    const Index copies = header_.symmetry == Symmetry::general ? 1 : 2;
    return {header_.rows, header_.cols, copies * header_.listed};
  }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    const bool skew = header_.symmetry == Symmetry::skew;
    bool lower = false, upper = false;
    Parser(path_).for_each_entry([&](Index row, Index col, double value) {
      sink.add(row, col, value);
      if (header_.symmetry == Symmetry::general || value == 0) return;
      if (row == col && skew) refuse("a skew-symmetric matrix has a nonzero on its diagonal");
      if (row == col) return;
      sink.add(col, row, skew ? -value : value);
      (row > col ? lower : upper) = true;
    });
    if (lower && upper) require_no_mirror_images();
  }

 private:
  // With both (i, j) and (j, i) listed, nobody can tell whether they were meant to add up.
  void require_no_mirror_images() const {
    std::vector<std::pair<Index, Index>> upper;
    Parser(path_).for_each_entry([&](Index row, Index col, double value) {
      if (row < col && value != 0) upper.emplace_back(col, row);
    });
    std::sort(upper.begin(), upper.end());
    Parser(path_).for_each_entry([&](Index row, Index col, double value) {
      if (value != 0 && std::binary_search(upper.begin(), upper.end(), std::pair(row, col))) {
        refuse("both (", row + 1, ", ", col + 1, ") and (", col + 1, ", ", row + 1,
               ") are listed; store one triangle, or write 'general' in the banner");
      }
    });
  }

  std::string path_;
  Header header_;
};

}  // namespace

bool has_matrix_market_banner(std::string_view line) { return banner_words(line).has_value(); }

NodePtr open_matrix_market(const std::string& path) {
  return matrix_node(std::make_shared<MatrixMarket>(path));
}

}  // namespace pdre::input
