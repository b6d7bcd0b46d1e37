// The log posterior of a network: prior transform, likelihood over tiles, and the way back.
#pragma once

#include "batches.hpp"
#include "copula.hpp"
#include "head.hpp"
#include "prior.hpp"
#include "shear.hpp"
#include "table.hpp"
#include "team.hpp"

namespace bayesnet {

template <class T>
class Posterior final : public Density<T> {
 public:
  Posterior(std::vector<Head<T>> heads, std::shared_ptr<const Prior> prior,
            std::shared_ptr<const Data<T>> data, std::optional<Shear<T>> shear, Index n_threads,
            std::shared_ptr<const Batches<T>> batches = nullptr)
      : Density<T>(prior->dimension(), data->tiling.n_rows),
        heads_(std::move(heads)),
        prior_(std::move(prior)),
        copula_(heads_, prior_->n_weights()),
        data_(std::move(data)),
        batches_(std::move(batches)),
        network_(data_->network),
        map_(network_),
        shear_(std::move(shear)),
        n_slabs_(batches_
                     ? 1
                     : std::clamp<Index>(data_->tiling.n_tiles / kTilesPerSlab, 1, kMostSlabs)) {
    const Index n_warp_values = place_heads();
    require(n_threads > 0, "The number of threads must be positive.");
    require(!shear_ || (shear_->start >= 0 && shear_->start <= network_.n_weights() &&
                        shear_->end() <= network_.n_weights()),
            "The shear does not match the network's weights.");
    require(!shear_ || shear_->scale == kAbsent ||
                (shear_->scale >= prior_->n_weights() && shear_->scale < this->dimension),
            "The shear's learned scale is not one of the prior's.");
    for (Buffer<T>* buffer : {&values_, &scales_, &unwanted_}) buffer->resize(this->dimension);
    slabs_.assign(n_slabs_, {0, Buffer<T>(this->dimension), Buffer<T>(network_.table_size()),
                             Buffer<T>(shear_ ? shear_->size : 0), Buffer<T>(n_warp_values),
                             Buffer<T>(copula_.size())});
    const Index stride = Tiling<T>::largest_stride(), n_lines = network_.n_scratch_lines();
    members_.assign(std::min(n_threads, n_slabs_),
                    {Buffer<T>(n_lines * stride), Buffer<T>(network_.work_size()), copula_.work()});
    if (shear_) kept_lines_.resize(data_->tiling.n_tiles * n_lines * data_->tiling.stride);
  }

 private:
  // Tiles are summed in slabs that depend on the data alone, so threads cannot change the rounding.
  static constexpr Index kTilesPerSlab = 4, kMostSlabs = 32;
  struct Slab {
    double total;
    Buffer<T> pull, table, projections, warp, correlations;

    Weights<T> gradient() { return {pull.data(), table.empty() ? nullptr : table.data()}; }
  };
  struct Member {
    Buffer<T> lines, work;
    typename Copula<T>::Work of_copula;
  };

  // Returns the number of values that their warps have.
  Index place_heads() {
    Index index = 0, n_targets = 0, n_outputs = 0, n_warp_values = 0;
    for (Head<T>& head : heads_) {
      head.check(network_, prior_->n_weights());
      const Index n_levels = head.warp ? head.warp->n_pieces + 1 : 0;
      require(!shear_ || Index(head.anchors.size()) == shear_->n_directions() * n_levels,
              "The shear does not match the warp.");
      head.index = index++, head.first_target = n_targets, head.first_warp_value = n_warp_values;
      n_targets += head.n_targets();
      n_outputs += head.observation.n_outputs + (head.observation.noise_output != kAbsent);
      n_warp_values += head.warp ? head.warp->n_values() : 0;
    }
    require(n_outputs == network_.n_outputs(), "The network's outputs do not match the heads.");
    require(index == data_->n_heads && n_targets == data_->n_targets,
            "The targets do not match the likelihood.");
    return n_warp_values;
  }

  double evaluate(const T* position, T* gradient, Rows rows) override {
    [[maybe_unused]] const FlushDenormals mode;
    require(!shear_ || rows.are_all(), "Sheared coordinates need all the rows.");
    kernels<T>().transform(prior_->view(), position, values_.data(), scales_.data());
    weights_ = map_.tabulate(values_.data());
    for (Head<T>& head : heads_) head.take(weights_.layers);
    if (copula_) {
      copula_.take(weights_.layers);
      for (Member& member : members_) member.of_copula.inverses.clear();
    }
    wants_gradient_ = gradient != nullptr;
    const Index n_used = rows.are_all() ? n_slabs_ : 1;
    for (Index i = 0; i < n_used; ++i) {
      slabs_[i].total = 0;
      for (Buffer<T>* sums :
           {&slabs_[i].pull, &slabs_[i].table, &slabs_[i].warp, &slabs_[i].correlations})
        clear(*sums);
    }
    double total = 0;
    if (!rows.are_all()) {
      sum_minibatch(rows);
    } else if (shear_) {
      total = sum_sheared(position);
    } else {
      sweep([&](Index, const PackedTile<T>& tile, Slab& slab, Member& member) {
        pass(tile, slab, member);
      });
    }
    for (Index i = 0; i < n_used; ++i) total += slabs_[i].total;
    add_up(&Slab::pull, n_used);
    add_up(&Slab::table, n_used);
    if (gradient) pull_back_warps(n_used);
    if (gradient && copula_)
      copula_.pull_back(add_up(&Slab::correlations, n_used), slabs_[0].pull.data());
    if (gradient) map_.pull_back(slabs_[0].gradient());
    total += kernels<T>().pull_back(prior_->view(), position, values_.data(), scales_.data(),
                                    slabs_[0].pull.data(), gradient ? gradient : unwanted_.data());
    if (gradient && shear_) shear_->add_gradient(gradient);
    return total;
  }

  void pull_back_warps(Index n_used) {
    for (Head<T>& head : heads_) {
      if (!shear_ || !head.warp) continue;
      T* by_level = &slabs_[0].warp[head.first_warp_value + kLevels];
      shear_->pull_levels(head.observation.first_output, head.anchors, by_level);
    }
    const T* pulls = add_up(&Slab::warp, n_used);
    for (Head<T>& head : heads_) {
      if (!head.warp) continue;
      head.warp->pull_back(pulls + head.first_warp_value, &slabs_[0].pull[head.first_parameter]);
    }
  }

  static void clear(Buffer<T>& sums) { std::fill(sums.begin(), sums.end(), T(0)); }

  // Leaves the sum in the first slab.
  const T* add_up(Buffer<T> Slab::* part, Index n_used) {
    Buffer<T>& sums = slabs_[0].*part;
    for (Index i = 1; i < n_used; ++i) {
      const T* more = (slabs_[i].*part).data();
      kernels<T>().combine(Index(sums.size()), 1, sums.data(), 1, more, sums.data());
    }
    return sums.data();
  }

  // Replaces the outputs with the log likelihood's derivatives.
  void observe(const Tile<T>& tile, T* outputs, Slab& slab, Member& member) const {
    if (copula_) copula_.score(tile, outputs, member.of_copula);
    for (const Head<T>& head : heads_) {
      slab.total += head.observe(tile, outputs, slab.pull.data(), slab.warp.data());
    }
    if (!copula_) return;
    slab.total += copula_.observe(tile, outputs, slab.pull.data(), slab.warp.data(),
                                  slab.correlations.data(), member.of_copula);
  }

  T* forward(const PackedTile<T>& tile, const Scratch<T>& scratch) const {
    T* outputs = kernels<T>().forward(network_.view(), weights_, tile.view(), scratch);
    tile.add_intercepts(weights_.layers, network_.n_last_units(), outputs);
    return outputs;
  }

  // From the derivatives that have replaced the outputs.
  void backward(const PackedTile<T>& tile, const T* derivatives, const Scratch<T>& scratch,
                Slab& slab) const {
    tile.pull_intercepts(derivatives, network_.n_last_units(), slab.pull.data());
    kernels<T>().backward(network_.view(), weights_.layers, tile.view(), scratch, slab.gradient());
  }

  // There and back, while the tile is in cache.
  void pass(const PackedTile<T>& tile, Slab& slab, Member& member) const {
    const Scratch<T> scratch{member.lines.data(), member.work.data()};
    T* outputs = forward(tile, scratch);
    observe(tile.view(), outputs, slab, member);
    if (wants_gradient_) backward(tile, outputs, scratch, slab);
  }

  void sum_minibatch(Rows rows) {
    const auto add = [&](const PackedTile<T>& tile) { pass(tile, slabs_[0], members_[0]); };
    if (!rows.indices) {
      require(batches_ != nullptr, "The data has not been cut into batches.");
      return batches_->visit(rows.batch, minibatch_, add);
    }
    const Tiling<T> tiling(rows.count);
    for (Index tile = 0; tile < tiling.n_tiles; ++tile) {
      data_->pack(rows, tiling, tile, double(this->n_rows) / rows.count, minibatch_);
      add(minibatch_);
    }
  }

  // No row's output is known until all have been through the network, so this takes three sweeps,
  // and each tile keeps its own lines. Returns what the shear adds to the log prior.
  double sum_sheared(const T* position) {
    const Index stride = data_->tiling.stride, tile_size = network_.n_scratch_lines() * stride;
    const auto lines = [&](Index index) { return &kept_lines_[index * tile_size]; };
    const auto outputs = [&](Index index) {
      return lines(index) + network_.output_line() * stride;
    };
    const auto projecting = [&](auto visit) {
      for (Slab& slab : slabs_) clear(slab.projections);
      sweep(visit);
      return add_up(&Slab::projections, n_slabs_);
    };
    const T* weighed =
        projecting([&](Index index, const PackedTile<T>& tile, Slab& slab, Member& member) {
          forward(tile, {lines(index), member.work.data()});
          shear_->weigh(index, tile.view(), outputs(index), member.lines.data(),
                        slab.projections.data());
        });
    shear_->take(weighed);
    for (const Head<T>& head : heads_) {
      if (head.warp)
        shear_->anchor(head.observation.first_output, head.anchors, head.warp->levels());
    }
    const double change = shear_->solve(position, values_.data());
    const T* projected =
        projecting([&](Index index, const PackedTile<T>& tile, Slab& slab, Member& member) {
          shear_->correct(index, tile.view(), outputs(index));
          observe(tile.view(), outputs(index), slab, member);
          if (wants_gradient_)
            shear_->project(index, tile.view(), outputs(index), slab.projections.data());
        });
    if (!wants_gradient_) return change;
    shear_->solve_back(projected, slabs_[0].pull.data());
    sweep([&](Index index, const PackedTile<T>& tile, Slab& slab, Member& member) {
      shear_->correct_back(index, tile.view(), member.lines.data(), outputs(index));
      backward(tile, outputs(index), {lines(index), member.work.data()}, slab);
    });
    return change;
  }

  // Calls visit(index, tile, slab, member) for every tile of the data.
  template <class Visit>
  void sweep(Visit visit) {
    // Packing can run out of memory, which must happen in this thread.
    const std::vector<PackedTile<T>>& tiles = data_->packed();
    const Index n_members = Index(members_.size()), n_tiles = Index(tiles.size());
    const auto share = [&](Index member) {
      for (Index slab = member; slab < n_slabs_; slab += n_members) {
        for (Index i = slab * n_tiles / n_slabs_; i < (slab + 1) * n_tiles / n_slabs_; ++i) {
          visit(i, tiles[i], slabs_[slab], members_[member]);
        }
      }
    };
    if (n_members == 1) return share(0);
    if (!team_) team_ = std::make_unique<Team>(n_members);
    team_->run([&](Index member) {
      [[maybe_unused]] const FlushDenormals mode;
      share(member);
    });
  }

  std::vector<Head<T>> heads_;
  const std::shared_ptr<const Prior> prior_;
  Copula<T> copula_;
  const std::shared_ptr<const Data<T>> data_;
  const std::shared_ptr<const Batches<T>> batches_;
  const Network& network_;
  TableMap<T> map_;
  std::optional<Shear<T>> shear_;
  const Index n_slabs_;
  Weights<const T> weights_{};  // of the evaluation under way, as is the next
  bool wants_gradient_ = false;
  Buffer<T> values_, scales_, unwanted_, kept_lines_;
  PackedTile<T> minibatch_;
  std::vector<Slab> slabs_;
  std::vector<Member> members_;  // one per thread
  std::unique_ptr<Team> team_;
};

}  // namespace bayesnet
