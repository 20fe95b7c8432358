"""Speed beside peers: `python -m benchmarks`. See docs/performance.md."""
