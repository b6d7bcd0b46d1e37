// A few threads that share the work of one gradient, and end with their owner.
#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

#include "../support.hpp"

namespace bayesnet {

class Team {
 public:
  explicit Team(Index size) {
    try {
      for (Index member = 1; member < size; ++member) {
        threads_.emplace_back([this, member] { serve(member); });
      }
    } catch (...) {
      dismiss();
      throw;
    }
  }
  ~Team() { dismiss(); }

  // Calls job(member) once for each member, the caller being member 0. The job must not throw.
  void run(const std::function<void(Index)>& job) {
    n_working_ = Index(threads_.size());
    announce(&job);
    job(0);
    while (n_working_ > 0) std::this_thread::yield();
  }

 private:
  void announce(const std::function<void(Index)>* job) {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      job_ = job;
      ++round_;
    }
    wake_.notify_all();
  }

  void dismiss() {
    announce(nullptr);
    for (std::thread& thread : threads_) thread.join();
  }

  void serve(Index member) {
    for (Index done = 0;; ++done) {
      // The next gradient is usually microseconds away, sooner than a sleeping thread would wake.
      for (int spin = 0; spin < 500 && round_ == done; ++spin) std::this_thread::yield();
      std::unique_lock<std::mutex> lock(mutex_);
      wake_.wait(lock, [&] { return round_ != done; });
      lock.unlock();
      if (!job_) return;
      (*job_)(member);
      --n_working_;
    }
  }

  std::mutex mutex_;
  std::condition_variable wake_;
  const std::function<void(Index)>* job_ = nullptr;
  std::atomic<Index> round_{0}, n_working_{0};
  std::vector<std::thread> threads_;
};

}  // namespace bayesnet
