//! The realtime benchmark.

fn main() {}
