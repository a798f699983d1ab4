//! Our own format within Zarr: the chunks of the `smln` codec, and what a store notes of itself. `docs/codec.md`
//! describes it.
//!
//! It may import `error` and `boxes`.

pub mod codec;
pub mod copied;
pub mod description;
pub mod manifest;
pub mod segments;
pub mod whole_chunks;
