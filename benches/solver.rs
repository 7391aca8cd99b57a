//! The solver benchmark.

fn main() {}
