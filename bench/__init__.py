"""Benchmarks beside peers. Run them with `cargo xtask bench`."""
