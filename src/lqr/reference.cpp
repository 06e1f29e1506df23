#include "lqr/reference.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

void check_reference(const Reference& reference, int outputs, double final_time) {
  const std::vector<double>& times = reference.times;
  const int samples = reference.values.rows();
  if (std::isinf(final_time)) {
    throw InputError("tracking a reference needs a finite horizon, or its cost has no bound");
  }
  if (reference.values.cols() != outputs) {
    throw InputError(text("the reference has ", reference.values.cols(),
                          " values in each sample, but the model has ", outputs, " outputs"));
  }
  if (static_cast<int>(times.size()) != samples && !(times.empty() && samples == 1)) {
    throw InputError(text("the reference has ", samples, " samples but ", times.size(), " times"));
  }
  const auto finite = [](double t) { return std::isfinite(t); };
  if (!all_finite(reference.values) || !std::all_of(times.begin(), times.end(), finite)) {
    throw InputError("the reference holds NaN or Inf");
  }
  const auto unsorted = std::is_sorted_until(times.begin(), times.end());
  if (unsorted != times.end()) {
    throw InputError(text("the times of the reference must ascend, but ", *unsorted, " follows ",
                          *(unsorted - 1)));
  }
}

// The piece of the reference that begins at `start`.
Segment piece(const Reference& reference, double start, double end) {
  const std::vector<double>& times = reference.times;
  const auto sample = [&](int i) { return copy(tr(rows(reference.values, i, 1))); };
  const int next =
      static_cast<int>(std::upper_bound(times.begin(), times.end(), start) - times.begin());
  if (next == 0 || next == static_cast<int>(times.size())) {
    return {start, end, sample(std::max(next - 1, 0)), Matrix(reference.values.cols(), 1)};
  }
  Matrix slope = 1 / (times[next] - times[next - 1]) * View(sample(next) - sample(next - 1));
  Matrix value = sample(next - 1) + (start - times[next - 1]) * View(slope);
  return {start, end, std::move(value), std::move(slope)};
}

bool continues(const Segment& line, const Segment& next) {
  const auto agree = [&](double tau) {
    const Matrix r = next.reference(tau);
    return norm(line.reference(tau) - r) <= 1e-12 * norm(r);
  };
  return agree(next.start) && agree(next.end);
}

}  // namespace

std::vector<Segment> make_segments(const Reference& reference, int outputs, double final_time) {
  if (reference.values.empty() && reference.times.empty()) {
    return {{0, final_time, Matrix(outputs, 1), Matrix(outputs, 1)}};
  }
  check_reference(reference, outputs, final_time);
  std::vector<double> cuts{0};
  for (const double t : reference.times) {
    if (t > cuts.back() && t < final_time) cuts.push_back(t);
  }
  cuts.push_back(final_time);

  std::vector<Segment> segments;
  for (std::size_t i = 1; i < cuts.size(); ++i) {
    Segment next = piece(reference, cuts[i - 1], cuts[i]);
    if (!segments.empty() && continues(segments.back(), next)) {
      segments.back().end = next.end;
    } else {
      segments.push_back(std::move(next));
    }
  }
  return segments;
}

const Segment& segment_at(const std::vector<Segment>& segments, double tau) {
  return *std::partition_point(segments.begin(), segments.end() - 1,
                               [&](const Segment& segment) { return segment.end <= tau; });
}

double peak_reference(const std::vector<Segment>& segments) {
  double peak = 0;
  for (const Segment& segment : segments) {
    peak = std::max(peak, norm(segment.value));
    if (norm(segment.slope) > 0) peak = std::max(peak, norm(segment.reference(segment.end)));
  }
  return peak;
}

}  // namespace pdre
