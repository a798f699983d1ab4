//! One-pass Tucker decomposition by the sequential multilinear Nyström algorithm (SMLN) of Bucci and
//! Hashemi, for any [`num_traits::Float`] and any backend.
//!
//! ```
//! use smln_core::{Reference, Tensor, smln};
//!
//! let tensor = Tensor::from_fn(&[30, 40, 20], |i| ((i[0] + 2 * i[1] + 3 * i[2]) as f64 / 10.0).sin());
//! let tucker = smln(&Reference, &tensor, [2])?;
//! assert_eq!(tucker.ranks(), [2, 2, 2]);
//! assert!((tucker.norm() / tensor.norm() - 1.0).abs() < 1e-12);
//! # Ok::<(), smln_core::Error>(())
//! ```
//!
//! [`Reference`] is slow. For real work pass `smln_faer::Faer` or `smln_blas::OpenBlas`, or your own
//! [`TensorOps`]. Work is spread over rayon's current pool. For data that arrives in pieces, see
//! `smln-stream`.
//!
//! | In the paper | Here |
//! |---|---|
//! | Algorithms 1, 2 and 3 | [`smln`], [`sketch`] and [`recover`] |
//! | Theorem 1 | [`error_bound`] |
//! | MLN, ST-HOSVD | [`Method::Mln`], [`st_hosvd`] |
//! | 𝒜 | [`Tensor`], [`TensorView`] |
//! | ×ₖ and ×₋ₖ | [`TensorOps::mode_product`] and [`TensorOps::contract`] |
//! | r, ℓ | [`Options::new`], [`Options::oversample`] |
//! | p, and the skip modes | [`Options::order`], [`Options::skip`] |
//! | Xₖ, Yₖ | [`Maps`]; [`Options::paper`] gives the published widths |
//! | ℬ, Ωₖ | [`Sketched`] |
//! | 𝒞, Fₖ | [`Tucker::core`], [`Tucker::factors`] |

mod algorithms;
mod basis;
mod buffer;
mod dense;
mod error;
mod grid;
mod kernels;
mod ladder;
mod maps;
mod matrix;
#[cfg(feature = "ndarray")]
mod ndarray_interop;
mod norm;
mod ops;
mod options;
mod order;
mod real;
mod reference;
mod scheme;
mod sketch;
mod tensor;
mod threads;
mod tucker;

pub use algorithms::{Sketched, recover, sketch, smln, st_hosvd};
pub use error::{Error, Result};
pub use kernels::isa::instruction_set;
pub use matrix::{MatMut, MatRef, Matrix};
pub use ops::{Svd, TensorOps};
pub use options::{Maps, Method, Options};
pub use real::Real;
pub use reference::Reference;
pub use scheme::Shape;
pub use sketch::bound::error_bound;
pub use tensor::{Layout, Tensor, TensorView};
pub use tucker::Tucker;

/// What the other smln crates build on. It is not public API, and changes in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::basis::resize_columns;
    pub use crate::buffer::Buffer;
    pub use crate::dense::{Unfolding, WAVE_ENTRIES, add_product, product as dense_product};
    pub use crate::error::{check_axis, check_list};
    pub use crate::grid::*;
    pub use crate::kernels::Samples;
    pub use crate::ladder::{Ladder, Rung, truncate_within};
    pub use crate::matrix::spans;
    pub use crate::norm::{CHUNK, add_scaled, leg, max_abs, norm, relative, scale, tame};
    pub use crate::options::{for_later_passes, per_axis, per_axis_ranks, requested_ranks};
    pub use crate::order::{preferred_block, sketch_flops, streamed_axes};
    pub use crate::real::{epsilon, real, wide};
    pub use crate::scheme::{MAX_LENGTH, MAX_ORDER, Mode, Scheme, Widths};
    pub use crate::sketch::cascade::Cascade;
    pub use crate::sketch::estimate::{Estimate, Unobserved};
    pub use crate::sketch::factored::{Inner, add_expanded};
    pub use crate::sketch::projection::{
        Bases, Projection, Refinement, projection_order, rebase, refined_bases, values_at,
    };
    pub use crate::sketch::range::PRIVATE_RANGE_BYTES;
    pub use crate::sketch::recover::{RangeBasis, band_rows};
    pub use crate::sketch::state::{Part, State, blank_probe, check_size, in_order};
    pub use crate::sketch::sums::ADDITIONS_PER_FOLD;
    pub use crate::tensor::finite_size;
    pub use crate::threads::spread;
    pub use crate::tucker::{arrange, check_parts, reconstruct_region, truncate_to};
}
