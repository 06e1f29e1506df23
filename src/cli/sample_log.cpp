#include "cli/sample_log.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "io/input/stored_matrix.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

using input::refuse;

constexpr input::Index kLongestLog = 10'000'000;

std::string row_text(const Matrix& table, int row) {
  return text("row ", row + 1, " (time ", real_text(table(row, 0)), ")");
}

bool is_all_missing(View column) {
  return std::all_of(column.data, column.data + column.rows,
                     [](double x) { return std::isnan(x); });
}

// A separator at the end of each line looks like one more column of missing values.
int used_columns(const Matrix& table, int outputs, int inputs) {
  const auto fits = [&](int width) {
    return width == 1 + outputs || width == 1 + outputs + inputs;
  };
  int width = table.cols();
  while (!fits(width) && width > 1 && is_all_missing(columns(table, width - 1, 1))) --width;
  if (fits(width)) return width;
  refuse("row 1 has ", table.cols(), " columns, but must have ", 1 + outputs + inputs,
         ": the time, ", outputs, " outputs and ", inputs, " inputs. With ", 1 + outputs,
         " the inputs are zero");
}

void require_ascending(const Matrix& table) {
  for (int i = 0; i < table.rows(); ++i) {
    if (std::isnan(table(i, 0))) refuse("row ", i + 1, " has no time");
    if (i == 0 || table(i, 0) > table(i - 1, 0)) continue;
    refuse(row_text(table, i), ": the time ",
           table(i, 0) < table(i - 1, 0) ? "runs backwards from " : "stands still at ",
           real_text(table(i - 1, 0)));
  }
}

// The median tells how many samples a step is, and the whole span has the most digits.
double usual_period(const Matrix& table) {
  if (table.rows() < 2) refuse("one row does not show the sample time: give -dre_sample_time");
  std::vector<double> steps(table.rows() - 1);
  for (int i = 1; i < table.rows(); ++i) steps[i - 1] = table(i, 0) - table(i - 1, 0);
  const auto median = steps.begin() + (std::ssize(steps) - 1) / 2;
  std::ranges::nth_element(steps, median);
  double span = 0, count = 0;
  for (const double step : steps) {
    if (std::round(step / *median) == 1) span += step, ++count;
  }
  const double rough = span / count;
  count = 0;
  for (const double step : steps) count += std::round(step / rough);
  return (table(table.rows() - 1, 0) - table(0, 0)) / count;
}

std::vector<int> samples_of_rows(const Matrix& table, const SampleLog& log) {
  std::vector<int> samples;
  for (int i = 0; i < table.rows(); ++i) {
    const std::optional<double> sample = log.sample_at(table(i, 0));
    if (!sample || (i > 0 && *sample == samples.back())) {
      refuse(row_text(table, i), " is no whole number of sample times ", log.period,
             " after the row before it. -dre_sample_time gives the time between samples");
    }
    if (*sample >= kLongestLog)
      refuse(row_text(table, i), " lies beyond ", kLongestLog, " samples, which is the limit");
    samples.push_back(static_cast<int>(*sample));
  }
  return samples;
}

SampleLog log_of(const Matrix& table, int outputs, int inputs, std::optional<double> period) {
  if (table.empty()) refuse("it holds no numbers");
  const int given_inputs = used_columns(table, outputs, inputs) - 1 - outputs;
  require_ascending(table);
  SampleLog log{{}, table(0, 0), period ? *period : usual_period(table)};
  std::vector<int> samples = samples_of_rows(table, log);
  const int count = samples.back() + 1;
  samples.push_back(count);
  Matrix &y = log.recording.outputs, &u = log.recording.inputs;
  y = Matrix(count, outputs, std::vector(static_cast<std::size_t>(count) * outputs, kNotMeasured));
  u = Matrix(count, given_inputs);
  for (int i = 0; i < table.rows(); ++i) {
    const View held = part(table, i, 1 + outputs, 1, given_inputs);
    if (!all_finite(held)) {
      refuse(row_text(table, i),
             " lacks an input. Only outputs may be missing; over rows that are ",
             "left out, the inputs are held");
    }
    assign(y, samples[i], 0, part(table, i, 1, 1, outputs));
    for (int k = samples[i]; k < samples[i + 1]; ++k) assign(u, k, 0, held);
  }
  return log;
}

}  // namespace

std::optional<double> SampleLog::sample_at(double time) const {
  constexpr double kJitter = 0.01;
  const double count = (time - first_time) / period, whole = std::round(count);
  return std::abs(count - whole) <= kJitter ? std::optional(whole) : std::nullopt;
}

SampleLog load_sample_log(MPI_Comm comm, const std::string& option, int outputs, int inputs,
                          std::optional<double> period) {
  const input::TableLimits limits{.rows = kLongestLog, .list = kLongestLog, .is_log = true};
  input::StoredMatrix file(input::Files(comm).open(option, text_option(option).value(), limits),
                           "log");
  file.put_time_first();
  file.require_memory(size_of(comm) * file.dense_bytes());
  const Matrix table = file.to_log();
  return input::at_place([&] { return file.label(); },
                         [&] { return log_of(table, outputs, inputs, period); });
}

}  // namespace pdre
