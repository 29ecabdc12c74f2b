"""Running a task on NVIDIA's cards: `nvrtc` compiles it, a `batch` flies it, and the `runner` checks it."""
