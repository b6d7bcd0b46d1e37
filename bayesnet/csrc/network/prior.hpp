// A prior whose offsets have been checked, so that the kernels can trust them.
#pragma once

#include "network.hpp"

namespace bayesnet {

// The arrays that a block points to.
struct BlockArrays {
  std::vector<Index> groups;
  std::vector<float> directions, signs;
  std::vector<Index> reached;  // found by the prior
};

class Prior {
 public:
  // Blocks, then runs of hyperparameters, must follow each other from offset zero without gaps.
  Prior(std::vector<Block> blocks, std::vector<BlockArrays> arrays,
        std::vector<Hyperparameters> factors)
      : blocks_(std::move(blocks)), arrays_(std::move(arrays)), factors_(std::move(factors)) {
    for (const Block& block : blocks_) {
      require(is_size(block.rows) && is_size(block.columns), "A block's shape is out of range.");
      append(block.offset, block.rows * block.columns);
    }
    n_weights_ = dimension_;
    for (const Hyperparameters& factor : factors_) append(factor.offset, factor.size);
    for (std::size_t i = 0; i < blocks_.size(); ++i) link(blocks_[i], arrays_.at(i));
  }
  Prior(const Prior&) = delete;

  PriorView view() const {
    return {blocks_.data(), Index(blocks_.size()), factors_.data(), Index(factors_.size())};
  }
  Index n_weights() const { return n_weights_; }
  Index dimension() const { return dimension_; }

 private:
  static bool is_size(Index size) { return size > 0 && size <= kLargestSize; }

  void append(Index offset, Index size) {
    require(offset == dimension_ && is_size(size), "The parts of a prior must be contiguous.");
    dimension_ += size;
  }

  void link(Block& block, BlockArrays& arrays) const {
    auto& [groups, directions, signs, reached] = arrays;
    if (!signs.empty()) {
      require(!block.centered && Index(signs.size()) == block.rows * block.columns,
              "A block's signs do not match its weights.");
      block.signs = signs.data();
    }
    if (!directions.empty()) {
      require(block.offset > 0 && block.columns == blocks_[0].columns &&
                  Index(directions.size()) == blocks_[0].rows * block.rows,
              "A block's directions do not match the first block.");
      for (Index row = 0; row < blocks_[0].rows; ++row) {
        const float* line = &directions[row * block.rows];
        if (std::count(line, line + block.rows, 0.0f) < block.rows) reached.push_back(row);
      }
      block.directions = directions.data();
      block.reached = reached.data(), block.n_reached = Index(reached.size());
    }
    Index n_groups = 0;
    if (block.input != kAbsent || block.gate != kAbsent) {
      require(Index(groups.size()) == block.rows, "Each row of a block needs a group.");
    }
    for (const Index group : groups) {
      require(group >= 0 && group < kLargestSize, "A row's group is out of range.");
      n_groups = std::max(n_groups, group + 1);
    }
    block.groups = groups.data();
    const std::pair<Index, Index> uses[] = {{block.layer, 1},
                                            {block.slab, 1},
                                            {block.input, n_groups},
                                            {block.gate, n_groups},
                                            {block.unit, block.columns},
                                            {block.local, block.rows * block.columns}};
    for (const auto& [offset, size] : uses) {
      require(offset == kAbsent || (offset >= n_weights_ && offset <= dimension_ - size),
              "A block refers to hyperparameters that the prior does not have.");
    }
  }

  std::vector<Block> blocks_;
  std::vector<BlockArrays> arrays_;
  std::vector<Hyperparameters> factors_;
  Index n_weights_ = 0, dimension_ = 0;
};

}  // namespace bayesnet
