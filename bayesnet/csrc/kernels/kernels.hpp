// The boundary between portable code and code compiled once per CPU target.
//
// Only plain structs cross it. An inline function shared by both sides could be emitted with
// AVX-512 instructions and then picked by the linker for every caller.
#pragma once

#include <cstddef>
#include <cstdint>

namespace bayesnet {

using Index = std::ptrdiff_t;

// The widest vector of any target. Buffers are aligned and padded to it.
constexpr Index kAlignment = 64;
constexpr Index kAbsent = -1;
constexpr Index kLongestTile = 16 * kAlignment / sizeof(float);  // in rows

enum class Activation { identity, relu, tanh, logistic, gelu, smooth_relu };
// The lognormal is a Gaussian of log y, and the hurdle adds a logit for the chance that y is zero.
enum class Likelihood {
  logit,
  probit,
  softmax,
  gaussian,
  student_t,
  poisson,
  negative_binomial,
  lognormal,
  hurdle,
  learned
};
enum class Hyperprior { log_normal, inverse_gamma, half_cauchy, damped_square, indicator };

// A dense layer: where its (n_in, n_out) weights and its biases lie in the weight vector, and the
// first lines of its outputs and of its activation's slopes, which may be the same, in scratch.
struct Layer {
  Index n_in, n_out, weights, biases, outputs, slopes;
  Index n_paired;  // its first units, which are sorted in pairs
};

// The shape of a first layer that is looked up. After its units come n_skipping columns that are
// added to the outputs, and n_additive that are further outputs by themselves.
struct Table {
  Index width, stride, n_skipping, n_additive;
};

struct NetworkView {
  const Layer* layers;
  Index n_layers;
  Activation activation;
  Table table;
};

// Weights or their gradient. `table` is null if the first layer is a dense product.
template <class T>
struct Weights {
  T *layers, *table;
};

template <class T>
struct Scratch {
  T *lines, *work;
};

// A matrix in compressed rows. An entry's offset is that of the line which it multiplies.
using Offset = std::uint32_t;

template <class T>
struct Entry {
  Offset offset;
  T value;
};

template <class T>
struct Sparse {
  const Index* starts;
  const Entry<T>* entries;
  Index n_rows;
};

// A head's likelihood, and the network's outputs that it reads.
struct Observation {
  Likelihood likelihood;
  Index first_output, n_outputs;
  Index noise_output;  // kAbsent, unless the noise varies
  double degrees_of_freedom;
  double log_noise;   // the fixed part of the log noise scale
  bool learns_noise;  // whether the first parameter is added to it
  // If the noise varies, each row's log scale gains its noise output, and the square of least_noise
  // is added to its variance.
  double least_noise;
  Index n_pieces;  // of the learned likelihood's warp
  bool of_rates;   // whether each row's second target is the exposure that its count was divided by
  bool is_censored;  // whether a row's first two targets are the ends of an interval
  bool has_entry;    // whether two more intervals follow; see censored.hpp
};

// The learned likelihood's kernel reads these values in place of its parameters. The levels of the
// warp's nodes are followed by the logarithm of each piece's rise.
enum WarpValue : Index { kLogNoise, kShockChance, kShockMean, kShockVariance, kLevels };

// For a copula, a head gives these lines: each row's normal score, and its derivatives.
enum ScoreLine : Index {
  kScore,
  kByLower,
  kByUpper,
  kByLogScale,
  kByChance,
  kByShockMean,
  kByShockVariance,
  kScoreLines
};

// y as a function of the warped value, under one draw. At each node it jumps from one value to
// another. There is a slope before each node, and one after the last.
template <class T>
struct BrokenLine {
  const T *levels, *before, *after, *slopes;
  Index n_nodes;
};

template <class T>
struct Shock {
  T chance, mean, variance;
};

// Under one draw. `below` and `above` multiply the first slope and the last.
template <class T>
struct WarpedRows {
  const T *locations, *scales, *below, *above;
  Index count;
};

// Under one draw. A row lies between two places along the warp, which are equal if it has a
// density.
template <class T>
struct PlacedRows {
  const T *from, *to, *locations, *variances;
  Index count;
};

// Of one row, for each draw. `levels` has a line of draws for each node.
struct WarpedDraws {
  const float *levels, *locations, *inverse_scales, *inverse_shocked_scales, *chances, *shock_means;
  Index count;
};

// Of one row, for each draw: a location, a scale and, except for counts, a share that averages one.
struct Components {
  const double *locations, *scales, *shares;
  Index count;
};

// The lower tail of a symmetric distribution, at even steps of |x| / (|x| + 2) from zero to one.
struct TailTable {
  const float* values;
  Index n_steps;
};

// Data rows lie along the vector lanes: line i of `lines` holds input i of every row. `row_weights`
// has a line for each head, and `targets` one for each value that they need of a row. Padding rows
// are all zero. If the first layer is looked up, each row's shares of the table's lines, and their
// transpose, take the place of `lines`.
template <class T>
struct Tile {
  const T *lines, *row_weights, *targets;
  Index n_rows, stride;
  Sparse<T> by_row, by_line;
};

// Lines of a tile along which outputs can be measured and moved.
template <class T>
struct Directions {
  const T* lines;
  Index count;
};

// Adjacent hyperparameters with one distribution. Each becomes a multiplier of weight scales.
struct Hyperparameters {
  Hyperprior family;
  Index offset, size;
  double first, second;
  double floor, limit;  // of its first multiplier, or zero for none
};

// A matrix of normal weights. Their scale is `scale` times the multipliers found at the offsets
// that are not kAbsent, softly capped by the one at `slab`.
struct Block {
  Index offset, rows, columns;
  double scale;
  bool centered;
  Index layer, input, gate, unit, local, slab;
  const Index* groups;  // for each row, its entry of `input` and `gate`
  // If not null, a (rows of the first block, rows) matrix. Its product with this block's weights is
  // added to the first block's.
  const float* directions;
  const Index* reached;  // the rows of that matrix that are not all zero
  Index n_reached;
  // If not null, one for each weight. Where it is not NaN, it multiplies the rectified coordinate.
  const float* signs;
  double centering;  // see bayesnet/_model/layout.py
};

struct PriorView {
  const Block* blocks;
  Index n_blocks;
  const Hyperparameters* hyperparameters;
  Index n_hyperparameters;
};

// A stretch of trajectory, as the no-U-turn test sees it.
template <class T>
struct Span {
  const T *first, *last;
  T* sum;
};

// One step of Langevin dynamics under Adam's averages. `share` multiplies the likelihood's part of
// the gradient, and is one unless the prior is standard normal.
template <class T>
struct AdamStep {
  T rate, mean_gain, square_gain, share;
};

struct NoiseState {
  std::uint32_t words[4][kAlignment / 4];
};

template <class T>
struct Kernels {
  // Returns the lines of outputs, which lie in the scratch lines.
  T* (*forward)(const NetworkView&, const Weights<const T>&, const Tile<T>&, const Scratch<T>&);
  // Returns the log likelihood, and replaces the outputs with its derivatives. The derivatives in
  // the likelihood's parameters are added to `gradient`.
  double (*log_likelihood)(const Observation&, const T* parameters, const Tile<T>&, T* outputs,
                           T* gradient);
  // Fills the kScoreLines lines.
  void (*noise_scores)(const Observation&, const T* parameters, const Tile<T>&, const T* outputs,
                       T* lines);
  // From the derivatives in the scores, adds to those in the outputs and the parameters.
  void (*pull_scores)(const Observation&, const T* parameters, const Tile<T>&, const T* lines,
                      const T* pulls, T* outputs, T* gradient);
  // Adds to `gradient`, from the derivatives that have replaced the outputs.
  void (*backward)(const NetworkView&, const T* weights, const Tile<T>&, const Scratch<T>&,
                   const Weights<T>& gradient);
  void (*gather)(const Sparse<T>&, const T* in, Index width, Index stride, T* out);
  void (*project)(const Directions<T>&, const T* lines, Index n_lines, const Tile<T>&, T* totals);
  void (*displace)(const Directions<T>&, const T* amounts, Index n_lines, const Tile<T>&, T* lines);
  // Each row's mean of y, or its variance.
  void (*unwarp)(const BrokenLine<T>&, const Shock<T>&, const WarpedRows<T>&, bool wants_variance,
                 T* results);
  // Each row's log probability, or its log density per unit of the warped value.
  void (*warped_logs)(const T* levels, Index n_pieces, const Shock<T>&, const PlacedRows<T>&,
                      T* results);
  // Fills `values` (weights, then multipliers) and each weight's scale.
  void (*transform)(const PriorView&, const T* position, T* values, T* scales);
  // Returns the log prior. `pull` enters as the likelihood's gradient in `values` and is used up.
  double (*pull_back)(const PriorView&, const T* position, const T* values, const T* scales,
                      T* pull, T* gradient);

  double (*dot)(Index, const T*, const T*);
  // out = a x + b y; `out` may be either operand.
  void (*combine)(Index, T a, const T* x, T b, const T* y, T* out);
  void (*multiply)(Index, const T* x, const T* y, T* out);
  void (*kick_and_drift)(Index, T step_size, const T* scale, const T* force, T* momentum,
                         T* position);
  void (*whiten_and_kick)(Index, T step_size, const T* scale, const T* gradient, T* force,
                          T* momentum);
  void (*copy_rows)(Index n_rows, Index n_columns, const T* in, Index in_stride, T* out,
                    Index out_stride);
  // Adds the later span's sum to the earlier one's, and says whether the two make no U-turn.
  bool (*join)(Index, const Span<T>& earlier, const Span<T>& later);
  void (*fill_normal)(NoiseState&, Index, T* out);
  void (*friction_step)(Index, T friction, const T* rate, const T* noise_scale, const T* noise,
                        const T* gradient, T* velocity, T* squares);
  void (*adam_step)(Index, const AdamStep<T>&, const T* noise, const T* gradient, T* position,
                    T* means, T* squares);
};

struct KernelSet {
  Kernels<float> float32;
  Kernels<double> float64;
  // Distribution functions of mixtures. The first also gives the density; the second takes
  // counts' means as locations, and their shapes as scales.
  double (*symmetric_mixture)(const TailTable&, const Components&, double at, double& density);
  double (*count_mixture)(const Components&, double count);
  // The chance of lying below a place (or above it, if `side` is -1), and its slope in the place.
  double (*warped_mixture)(const WarpedDraws&, Index piece, double share, double side,
                           double& slope);
};

extern const KernelSet kernels_baseline, kernels_avx2, kernels_avx512;

}  // namespace bayesnet
