#include "solvers/projection/stretches.hpp"

#include <algorithm>

#include "core/mpi.hpp"
#include "solvers/projection/delivery.hpp"

namespace pdre {

Stretches::Stretches(MPI_Comm comm, const Dynamics& dynamics, const Samples& samples,
                     std::vector<double> times, Integration* integration, int done)
    : comm_(comm),
      dynamics_(dynamics),
      times_(std::move(times)),
      equation_(on_all_ranks(comm, samples.projection.model).equation),
      hints_{agreed(comm, samples.truncation), agreed(comm, samples.projection.rounding)},
      integration_(integration),
      position_(done),
      done_(agreed(comm, done)) {
  broadcast(comm, equation_.needed_on);
  const std::size_t count = agreed(comm, samples.known.size());
  auto item = samples.known.begin();
  for (std::size_t i = 0; i < count; ++i) {
    std::pair<std::string, Matrix> named;
    if (rank_of(comm) == 0) named = *item++;
    broadcast(comm, named.first);
    broadcast(comm, named.second);
    hints_.known.insert(std::move(named));
  }
}

Matrices Stretches::compute(int first, int count) {
  if (integration_ == nullptr) {
    own_ = dynamics_.integrate(equation_, times_, hints_);
    integration_ = own_.get();
  }
  integration_->skip(first - std::exchange(position_, first + count));
  Matrices message;
  for (int i = 0; i < count; ++i) {
    const Value y = integration_->next();
    const Gain gain = y.gain.value_or(Gain());
    message.insert(message.end(), {y.factor(), gain.value,
                                   y.gain ? Matrix{{gain.scale, gain.sensitivity}} : Matrix()});
  }
  return message;
}

std::deque<Value> Stretches::next(double bytes) {
  // Rank 0 holds no more Values at once than it does samples. To reach a stretch costs a few times.
  constexpr int kMostValues = 128, kShortest = 4, kLongest = 16;
  const PhaseTimer timer(Phase::reduced);
  const int all = static_cast<int>(times_.size()), ranks = size_of(comm_);
  const int length =
      std::clamp((std::min(all - done_, kMostValues) + ranks - 1) / ranks, kShortest, kLongest);
  std::vector<Job> jobs;
  while (done_ < all && std::ssize(jobs) < std::min(ranks, kMostValues / length)) {
    const int count = std::min(length, all - done_);
    jobs.push_back({1, [this, first = done_, count] { return compute(first, count); }});
    done_ += count;
  }
  std::deque<Value> values;
  for (std::optional<Matrices>& message : share_out(comm_, jobs, bytes)) {
    for (std::size_t i = 0; message && i < message->size(); i += 3) {
      Matrix* part = &(*message)[i];
      Value& y = values.emplace_back(Symmetric::of_factor(std::move(part[0])));
      if (!part[2].empty()) y.gain = {std::move(part[1]), part[2](0, 0), part[2](0, 1)};
    }
  }
  return values;
}

}  // namespace pdre
