//! The planning benchmark.

fn main() {}
