//! Runs the Rust examples of the README and `docs/` as doctests. The benchmarks are the binary.

#[cfg(all(doctest, feature = "openblas"))]
#[doc = include_str!("../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../docs/streaming.md")]
struct Streaming;

#[cfg(doctest)]
#[doc = include_str!("../../docs/examples.md")]
struct Examples;

#[cfg(doctest)]
#[doc = include_str!("../../docs/arithmetic.md")]
struct Arithmetic;
