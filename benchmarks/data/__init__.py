"""The real data of the benchmarks, each set chosen by a stated rule."""
