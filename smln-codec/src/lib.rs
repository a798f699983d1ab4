//! Lossy compression of numerical arrays, with an error that is guaranteed.
//!
//! ```
//! use smln_codec::{Array, Header, Target, decode_into, encode};
//! use smln_faer::Faer;
//!
//! let values: Vec<f32> = (0..60_000).map(|at| ((at / 300) as f32 * (at % 300) as f32 / 9e3).sin()).collect();
//! let encoded = encode(&Faer, &Array::from_slice(&[200, 300], &values)?, Target::MaxError(1e-3))?;
//! assert!(encoded.bytes.len() < 2400);
//!
//! let header = Header::read(&encoded.bytes)?;
//! let mut decoded = vec![0.0_f32; header.shape.iter().product()];
//! decode_into(&encoded.bytes, &mut decoded)?;
//! assert!(values.iter().zip(&decoded).all(|(value, decoded)| (value - decoded).abs() <= 1e-3));
//! # Ok::<(), smln_codec::Error>(())
//! ```
//!
//! Smooth data is transformed. Each axis gets the basis that suits it: a factor that is learnt from the data, as in a
//! Tucker form, or a wavelet. Rough data is rounded, and each entry is predicted from its neighbours. The coder picks
//! the way that gives fewer bytes. `docs/codec.md` describes them, and `smln-io` puts them in Zarr stores.

mod analysis;
mod base;
mod entries;
mod entropy;
mod frame;
mod predict;
mod transform;
mod tucker;

pub use base::array::{Array, Element};
pub use base::error::{Error, Result};
pub use base::target::{Accuracy, Target};
pub use frame::decode::{Header, decode, decode_into};
pub use frame::encode::{Encoded, encode};
pub use smln_core::internal::{Dtype, Precision};

/// What the other smln crates build on. It is not public API, and changes in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::base::array::{MAX_ENTRIES, MAX_FILL_VALUES, Origin};
    pub use crate::base::memory::{decoding_bytes, encoding_bytes};
    pub use crate::base::work::Work;
    pub use crate::entries::moments::Moments;
    pub use crate::frame::corner::{corner_frame, split_corner};
    pub use crate::frame::decode::Frame;
    pub use crate::tucker::{TuckerHeader, decode_tucker, encode_tucker, tucker_encoding_bytes};
}
