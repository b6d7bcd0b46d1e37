// The log posterior of a network: prior transform, likelihood over tiles, and the way back.
#pragma once

#include "data.hpp"
#include "prior.hpp"
#include "team.hpp"

namespace bayesnet {

template <class T>
class Posterior final : public Density<T> {
 public:
  Posterior(Network network, Observation observation, std::shared_ptr<const Prior> prior,
            std::shared_ptr<const Data<T>> data, Index n_threads)
      : Density<T>(prior->dimension(), data->n_rows()),
        network_(std::move(network)),
        observation_(observation),
        prior_(std::move(prior)),
        data_(std::move(data)),
        tiling_(data_->n_rows()),
        n_slabs_(std::clamp<Index>(tiling_.n_tiles / kTilesPerSlab, 1, kMostSlabs)) {
    const bool learns_noise = observation.noise_weight != kAbsent;
    require(data_->n_inputs() == network_.n_inputs(), "The data does not match the input width.");
    require(prior_->n_weights() >= network_.n_weights() + learns_noise,
            "The prior does not match the network's weights.");
    require(observation.likelihood == Likelihood::softmax || network_.n_outputs() == 1,
            "Only the softmax likelihood takes several outputs.");
    require(n_threads > 0, "The number of threads must be positive.");
    for (Buffer<T>* buffer : {&values_, &scales_, &unwanted_}) buffer->resize(this->dimension);
    slabs_.assign(n_slabs_, {0, Buffer<T>(this->dimension)});
    minibatch_.resize(data_->n_lines() * Tiling<T>::largest_stride());
    scratch_.assign(std::min(n_threads, n_slabs_),
                    Buffer<T>(network_.n_scratch_lines() * Tiling<T>::largest_stride()));
  }

 private:
  // Tiles are summed in slabs that depend on the data alone, so threads cannot change the rounding.
  static constexpr Index kTilesPerSlab = 4, kMostSlabs = 32;
  struct Slab {
    double total;
    Buffer<T> pull;
  };

  double evaluate(const T* position, T* gradient, Rows rows) override {
    [[maybe_unused]] const FlushDenormals mode;
    kernels<T>().transform(prior_->view(), position, values_.data(), scales_.data());
    if (rows.indices) {
      sum_minibatch(rows, gradient != nullptr);
    } else {
      sum_all(gradient != nullptr);
    }
    return slabs_[0].total + kernels<T>().pull_back(prior_->view(), position, values_.data(),
                                                    scales_.data(), slabs_[0].pull.data(),
                                                    gradient ? gradient : unwanted_.data());
  }

  template <class TileAt>
  void sum_tiles(Slab& slab, Index first, Index end, Index member, bool wants_gradient,
                 TileAt tile_at) {
    std::fill(slab.pull.begin(), slab.pull.end(), T(0));
    double total = 0;
    for (Index tile = first; tile < end; ++tile) {
      total += kernels<T>().log_likelihood(network_.view(), observation_, values_.data(),
                                           tile_at(tile), scratch_[member].data(),
                                           wants_gradient ? slab.pull.data() : nullptr);
    }
    slab.total = total;
  }

  void sum_minibatch(Rows rows, bool wants_gradient) {
    const Tiling<T> tiling(rows.count);
    sum_tiles(slabs_[0], 0, tiling.n_tiles, 0, wants_gradient,
              [&](Index tile) { return data_->pack(rows, tiling, tile, minibatch_.data()); });
  }

  void sum_all(bool wants_gradient) {
    const Index n_members = Index(scratch_.size()), n_tiles = tiling_.n_tiles;
    const auto share = [&](Index member) {
      for (Index slab = member; slab < n_slabs_; slab += n_members) {
        sum_tiles(slabs_[slab], slab * n_tiles / n_slabs_, (slab + 1) * n_tiles / n_slabs_, member,
                  wants_gradient, [&](Index tile) { return data_->packed(tiling_, tile); });
      }
    };
    if (n_members == 1) {
      share(0);
    } else {
      data_->packed(tiling_,
                    0);  // Packing can run out of memory, which must happen in this thread.
      if (!team_) team_ = std::make_unique<Team>(n_members);
      team_->run([&](Index member) {
        [[maybe_unused]] const FlushDenormals mode;
        share(member);
      });
    }
    T* pull = slabs_[0].pull.data();
    for (Index slab = 1; slab < n_slabs_; ++slab) {
      slabs_[0].total += slabs_[slab].total;
      kernels<T>().combine(prior_->n_weights(), 1, pull, 1, slabs_[slab].pull.data(), pull);
    }
  }

  const Network network_;
  const Observation observation_;
  const std::shared_ptr<const Prior> prior_;
  const std::shared_ptr<const Data<T>> data_;
  const Tiling<T> tiling_;
  const Index n_slabs_;
  Buffer<T> values_, scales_, unwanted_, minibatch_;
  std::vector<Slab> slabs_;
  std::vector<Buffer<T>> scratch_;  // one per thread
  std::unique_ptr<Team> team_;
};

}  // namespace bayesnet
