"""The published experiments, as functions that configs, benchmarks and slow tests share."""
