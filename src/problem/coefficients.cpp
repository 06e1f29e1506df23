#include "problem/coefficients.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "pdre/error.hpp"
#include "problem/option_values.hpp"
#include "problem/single_precision.hpp"

namespace pdre {
namespace {

Piecewise from_constants(const std::string& name, const std::vector<double>& constants, int count) {
  if (std::ssize(constants) != count) {
    throw InputError(text(name, " has ", constants.size(), " numbers for ", count, " terms"));
  }
  if (!all_finite(as_row(constants))) throw InputError(name + " contains NaN or Inf");
  Piecewise result{count, 1};
  result.append(0, std::numeric_limits<double>::max(), [&](double) { return as_row(constants); });
  return result;
}

void check_table(const std::string& name, const Matrix& table, int count, double final_time) {
  // Times that were printed or summed up may miss the ends by this fraction of the horizon.
  const double slack = is_single_precision(columns(table, 0, 1)) ? kSingleDefect : 1e-12;
  const auto refuse_row = [&](int row, const auto&... complaint) {
    throw InputError(
        text(name, " has the time ", real_text(table(row, 0)), " in row ", row + 1, complaint...));
  };
  if (table.cols() != count + 1) {
    throw InputError(text(name, " is ", table.rows(), " x ", table.cols(), " but must have ",
                          count + 1, " columns: the time, and one for each term",
                          table.rows() == count + 1 ? ". Its transpose would fit" : ""));
  }
  for (int i = 0; i < table.rows(); ++i) {
    if (!all_finite(rows(table, i, 1)))
      throw InputError(text(name, " contains NaN or Inf in row ", i + 1));
    if (i > 0 && table(i, 0) < table(i - 1, 0))
      refuse_row(i, ", after ", real_text(table(i - 1, 0)), ": the times must not run backwards");
  }
  const int last = table.rows() - 1;
  if (!(table(last, 0) >= final_time * (1 - slack)))
    refuse_row(last, ", its last, but must cover the horizon up to ", real_text(final_time));
  if (table(0, 0) > slack * final_time) refuse_row(0, ", but must cover the horizon from 0 on");
}

Piecewise from_table(const Matrix& table, double final_time) {
  const int count = table.cols() - 1;
  Piecewise result{count, 1};
  for (int i = 1; i < table.rows(); ++i) {
    const double start = table(i - 1, 0), end = table(i, 0);
    if (start == end) continue;
    result.append(start, end,
                  [&](double t) { return copy(part(table, t < end ? i - 1 : i, 1, 1, count)); });
  }
  result.ends.front() = std::min(result.ends.front(), 0.0);
  result.ends.back() = std::max(result.ends.back(), final_time);
  return result;
}

Matrix checked_values(const std::string& name, const Terms& terms, double t) {
  const std::vector<double> values = terms.function(t);
  if (values.size() != terms.matrices.size()) {
    throw InputError(
        text(name, " gives ", values.size(), " numbers for ", terms.matrices.size(), " terms"));
  }
  for (const double value : values) {
    if (!std::isfinite(value)) throw InputError(text(name, " gives ", value, " at the time ", t));
  }
  return {static_cast<int>(values.size()), 1, values};
}

// A step at the time of a jump comes after it.
Piecewise at_steps(const std::string& name, const Terms& terms, double final_time,
                   double last_step) {
  if (final_time > kMostVaryingSteps)
    throw InputError(text(name, " must be constants for more than ", kMostVaryingSteps, " steps"));
  const int count = static_cast<int>(terms.matrices.size());
  const Matrix& table = terms.table;
  if (!terms.function) check_table(name, table, count, last_step);
  return stepwise(count, final_time, [&](double t) {
    const double step = std::min(t, last_step), *times = table.data();
    if (terms.function) return checked_values(name, terms, step);
    const auto next = static_cast<int>(std::upper_bound(times, times + table.rows(), step) - times);
    const auto row = [&](int i) { return copy(tr(part(table, i, 1, 1, count))); };
    if (next == 0 || next == table.rows()) return row(std::max(next - 1, 0));
    const double share = (step - times[next - 1]) / (times[next] - times[next - 1]);
    return row(next - 1) + share * View(row(next) - row(next - 1));
  });
}

// Polynomials that follow a function. Bisection closes in on its corners and jumps, and the pieces
// on either side of one are then joined again, so that time steps end only where they must.
class Fit {
 public:
  Fit(const std::string& name, const Terms& terms, double horizon)
      : name_(name),
        terms_(terms),
        count_(static_cast<int>(terms.matrices.size())),
        horizon_(horizon),
        sizes_(count_) {}

  Piecewise pieces() {
    for (int i = 0; i <= kFirstPieces * kDegree; ++i)
      sample(horizon_ * i / (kFirstPieces * kDegree));
    sample_grid();
    for (int i = 0; i < kFirstPieces; ++i)
      cover(horizon_ * i / kFirstPieces, horizon_ * (i + 1) / kFirstPieces);
    return std::move(result_);
  }

 private:
  // Every piece is held to the grid, so a pulse of a ten-thousandth of the horizon is seen.
  static constexpr int kFirstPieces = 64, kGridPoints = 12007;
  static constexpr int kDegree = 8, kMostSamples = 1000000;
  static constexpr double kTolerance = 1e-10;
  // Interpolation at nine even nodes amplifies the rounding of a float by up to 11.
  static constexpr double kSingleNoise = 6 * std::numeric_limits<float>::epsilon();

  // Off the round fractions of the horizon, where jumps and the ends of pieces are.
  double grid_time(int i) const { return horizon_ * (i + 0.41) / kGridPoints; }

  // A checkpoint knows a function by its pieces, so only a new peak may change the tolerances.
  void sample_grid() {
    const std::vector<double> coarse = sizes_;
    for (int i = 0; i < kGridPoints; ++i) assign(grid_, 0, i, sample(grid_time(i)));
    for (int i = 0; i < count_; ++i) {
      if (sizes_[i] < 2 * coarse[i]) sizes_[i] = coarse[i];
      single_.push_back(is_single_precision(rows(grid_, i, 1)));
    }
  }

  Matrix sample(double t) {
    if (++samples_ > kMostSamples) {
      throw InputError(text(name_, " could not be followed beyond the time ", t,
                            ": it has more than some hundred corners, or is noisy beyond ",
                            kTolerance, " of its size. Give a table instead"));
    }
    Matrix values = checked_values(name_, terms_, t);
    for (int i = 0; i < count_; ++i) sizes_[i] = std::max(sizes_[i], std::abs(values(i, 0)));
    return values;
  }

  // Just inside its ends, so that a jump there belongs to neither side.
  Piecewise fitted(double start, double end) {
    const double margin = std::min(4 * kEpsilon * end, (end - start) / 2);
    Piecewise piece{count_, kDegree};
    piece.append(start, end,
                 [&](double t) { return sample(std::clamp(t, start + margin, end - margin)); });
    return piece;
  }

  // X may be as small as a coefficient makes it, so each counts beside its size on the piece too.
  // Once that is short, what is left may be the rounding of the function.
  bool agree(const Matrix& a, const Matrix& b, const Piecewise& piece, double margin = 1) const {
    constexpr double kLocalTolerance = 1e-8;
    const bool is_short = 8 * kFirstPieces * (piece.ends[1] - piece.ends[0]) < 1.1 * horizon_;
    for (int i = 0; i < count_; ++i) {
      const double local = std::max(kLocalTolerance * norm1(rows(piece.nodes(), i, 1)),
                                    (is_short ? 100 : kLocalTolerance) * kEpsilon * sizes_[i]);
      double allowed = std::min(kTolerance * sizes_[i], local) + rounding_of_time(piece, i);
      if (single_[i])
        allowed += kSingleNoise * (is_short ? sizes_[i] : norm1(rows(piece.nodes(), i, 1)));
      if (std::abs(a(i, 0) - b(i, 0)) > margin * allowed) return false;
    }
    return true;
  }

  // What it does to a steep function. By the least slope, which a jump does not raise.
  static double rounding_of_time(const Piecewise& piece, int term) {
    double rise = kInfinity;
    for (int j = 0; j < kDegree; ++j)
      rise = std::min(rise, std::abs(piece.nodes()(term, j + 1) - piece.nodes()(term, j)));
    return 16 * kEpsilon * piece.ends[1] * rise * kDegree / (piece.ends[1] - piece.ends[0]);
  }

  // Off the middles between the nodes, which a period could share with them.
  bool follows_function(const Piecewise& piece) {
    for (int i = 0; i < kDegree; ++i) {
      const double t = std::lerp(piece.time_of(i), piece.time_of(i + 1), 0.41);
      if (!agree(piece.at(t), sample(t), piece)) return false;
    }
    // The grid is there for what those have missed altogether, not for the peak of the error.
    constexpr double kGridMargin = 10;
    for (auto i = static_cast<int>(piece.ends[0] / horizon_ * kGridPoints);
         i < kGridPoints && grid_time(i) < piece.ends[1]; ++i) {
      if (grid_time(i) > piece.ends[0] &&
          !agree(piece.at(grid_time(i)), copy(columns(grid_, i, 1)), piece, kGridMargin))
        return false;
    }
    return true;
  }

  void cover(double start, double end) {
    const Piecewise piece = fitted(start, end);
    if (follows_function(piece)) return keep(piece);
    if (end - start > 64 * kEpsilon * horizon_) {
      cover(start, (start + end) / 2);
      return cover((start + end) / 2, end);
    }
    require_bounded(piece);
    // A jump. The last piece takes the span as if it came after it.
    if (result_.pieces() > 0) result_.ends.back() = end;
  }

  // Beside a jump the function is about as large as at it, and beside a pole far smaller.
  void require_bounded(const Piecewise& span) {
    const double t = span.ends[0], beside = 1e-9 * horizon_;
    const Matrix before = sample(std::max(t - beside, 0.0)),
                 after = sample(std::min(t + beside, horizon_));
    for (int i = 0; i < count_; ++i) {
      if (norm1(rows(span.nodes(), i, 1)) >
          100 * (std::abs(before(i, 0)) + std::abs(after(i, 0))) + kTolerance * sizes_[i])
        throw InputError(text(name_, " is unbounded near the time ", t));
    }
  }

  void keep(Piecewise piece) {
    seen_.push_back(piece);
    if (result_.pieces() > 0) {
      const Piecewise joined = fitted(result_.ends[result_.pieces() - 1], piece.ends.back());
      if (std::ranges::all_of(seen_, [&](const Piecewise& part) { return holds(joined, part); })) {
        result_.truncate(result_.pieces() - 1);
        piece = joined;
      } else {
        seen_ = {piece};
      }
    }
    result_.append(result_.pieces() > 0 ? piece.ends.front() : 0, piece.ends.back(),
                   [&](double t) { return piece.at(t); });
  }

  bool holds(const Piecewise& joined, const Piecewise& part) const {
    for (int i = 0; i <= kDegree; ++i) {
      if (!agree(joined.at(part.time_of(i)), copy(columns(part.nodes(), i, 1)), part)) return false;
    }
    return true;
  }

  const std::string& name_;
  const Terms& terms_;
  int count_, samples_ = 0;
  double horizon_;
  std::vector<double> sizes_;
  Matrix grid_ = Matrix(count_, kGridPoints);
  std::vector<bool> single_;  ///< Whether a coefficient comes in single precision.
  Piecewise result_{count_, kDegree};
  std::vector<Piecewise> seen_;  ///< Those that the last piece was joined from.
};

}  // namespace

Piecewise checked_coefficients(const std::string& name, const Terms& terms, double final_time,
                               std::optional<double> last_step) {
  const int count = static_cast<int>(terms.matrices.size());
  const int ways = !terms.constants.empty() + !terms.table.empty() + bool(terms.function);
  if (count == 0 && ways == 0) return {};
  if (count == 0) throw InputError(name + " is given, but there are no terms");
  if (ways == 0) throw InputError(name + " is missing: each term needs a coefficient");
  if (ways > 1) throw InputError(name + " must be constants, a table or a function, not several");
  if (!terms.constants.empty()) return from_constants(name, terms.constants, count);
  if (std::isinf(final_time)) throw InputError(name + " must be constants on an infinite horizon");
  if (last_step) return at_steps(name, terms, final_time, *last_step);
  if (terms.function) return Fit(name, terms, final_time).pieces();
  check_table(name, terms.table, count, final_time);
  return from_table(terms.table, final_time);
}

}  // namespace pdre
