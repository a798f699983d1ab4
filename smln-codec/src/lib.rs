//! Lossy compression of numerical arrays, with an error that is guaranteed.
//!
//! ```
//! use smln_codec::{Array, Dtype, Target, decode, encode};
//! use smln_faer::Faer;
//!
//! let values: Vec<f32> = (0..60_000).map(|at| ((at / 300) as f32 * (at % 300) as f32 / 9e3).sin()).collect();
//! let bytes: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
//! let array = Array::new(Dtype::Float32, &[200, 300], &bytes)?;
//!
//! let encoded = encode(&Faer, &array, Target::MaxError(1e-3))?;
//! assert!(encoded.bytes.len() < bytes.len() / 100 && encoded.accuracy.max_error <= 1e-3);
//! assert_eq!(decode(&encoded.bytes)?.shape(), [200, 300]);
//! # Ok::<(), smln_codec::Error>(())
//! ```
//!
//! Each axis gets the basis that suits it: a factor that is learnt from the data, as in a Tucker form, or a wavelet.
//! The coefficients are rounded and entropy coded. `docs/codec.md` describes the bytes, and `smln-io` puts them in
//! Zarr stores.

mod analysis;
mod base;
mod entries;
mod entropy;
mod frame;
mod transform;
mod tucker;

pub use base::array::Array;
pub use base::error::{Error, Result};
pub use base::target::{Accuracy, Target};
pub use frame::decode::decode;
pub use frame::encode::{Encoded, encode};
pub use smln_core::internal::Dtype;

/// What the other smln crates build on. It is not public API, and changes in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::base::array::{MAX_ENTRIES, MAX_FILL_VALUES};
    pub use crate::base::memory::{decoding_bytes, encoding_bytes};
    pub use crate::base::work::Work;
    pub use crate::frame::corner::{corner_frame, split_corner};
    pub use crate::frame::decode::Frame;
    pub use crate::tucker::{Outline, decode_tucker, encode_tucker, tucker_encoding_bytes};
}
