"""Time the samplers beside their peers. The method is in docs/benchmarks.md."""
