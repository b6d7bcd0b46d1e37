// Compiled once per CPU target; setup.py supplies the name, the vector width and the flags.
#include "mixtures.hpp"
#include "passes.hpp"
#include "prior.hpp"
#include "scores.hpp"
#include "unwarping.hpp"
#include "vectors.hpp"

namespace bayesnet {
namespace {

template <class T>
constexpr Kernels<T> table = {
    forward<T>,        log_likelihood<T>,  noise_scores<T>, pull_scores<T>, backward<T>,
    gather<false, T>,  project<T>,         displace<T>,     unwarp<T>,      warped_logs<T>,
    transform<T>,      pull_back<T>,       dot<T>,          combine<T>,     multiply<T>,
    kick_and_drift<T>, whiten_and_kick<T>, copy_rows<T>,    join<T>,        fill_normal<T>,
    friction_step<T>,  adam_step<T>};

}  // namespace

const KernelSet BAYESNET_KERNELS = {table<float>, table<double>, symmetric_mixture, count_mixture,
                                    warped_mixture};

}  // namespace bayesnet
