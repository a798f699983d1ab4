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
//! [`TensorOps`]. Work is shared over rayon's current pool. For data that arrives in pieces, see
//! `smln-stream`.
//!
//! | In the paper | Here |
//! |---|---|
//! | Algorithms 1, 2 and 3 | [`smln`], [`sketch`] and [`recover`]; line by line in `src/algorithm/paper.rs` |
//! | Theorem 1 | [`error_bound`] |
//! | MLN, ST-HOSVD | [`Method::Mln`], [`st_hosvd`] |
//! | 𝒜 | [`Tensor`], [`TensorView`] |
//! | ×ₖ and ×₋ₖ | [`TensorOps::mode_product`] and [`TensorOps::contract`] |
//! | r, ℓ | [`Options::new`], [`Options::oversample`] |
//! | p, and the skip modes | [`Options::order`], [`Options::skip`] |
//! | The random Xₖ and Yₖ | [`Maps`]; [`Options::paper`] gives the published widths |
//! | ℬ, Ωₖ, Yₖ | [`Sketched::core`], [`Sketched::omega`], [`Sketched::y`] |
//! | 𝒞, Fₖ | [`Tucker::core`], [`Tucker::factors`] |

mod algorithm;
mod arithmetic;
mod array;
mod backend;
mod base;
mod maps;
mod scheme;
mod simd;
mod sketch;
mod tucker;
mod windows;

pub use algorithm::bound::error_bound;
pub use algorithm::in_memory::{Sketched, recover, sketch, smln};
pub use arithmetic::rounding::{Rounded, Rounding, add, multiply};
pub use array::matrix::{MatMut, MatRef, Matrix};
pub use array::strided::StridedView;
pub use array::tensor::{Tensor, TensorView};
pub use backend::ops::{Svd, TensorOps};
pub use backend::reference::Reference;
pub use base::error::{Error, Result};
pub use base::layout::Layout;
pub use base::real::Real;
pub use scheme::options::{Maps, Method, Options};
pub use scheme::shape::Shape;
pub use simd::isa::instruction_set;
pub use tucker::form::Tucker;
pub use tucker::st_hosvd::st_hosvd;

/// What the other smln crates build on. It is not public API, and changes in any release.
#[doc(hidden)]
pub mod internal {
    // The work: a sketch's widths, its numbers and its memory; a survey; a later pass; and ranks for an error.
    pub use crate::scheme::widths::Scheme;
    pub use crate::sketch::memory::WorkingMemory;
    pub use crate::sketch::projection::Projection;
    pub use crate::sketch::state::SketchState;
    pub use crate::sketch::survey::Survey;
    pub use crate::tucker::descent::Gradient;
    pub use crate::tucker::truncation::TruncationPath;
    pub use crate::windows::adaptive::memory::AdaptiveMemory;
    pub use crate::windows::adaptive::sketch::AdaptiveSketch;
    pub use crate::windows::growing::pass::GrowingPass;

    // What those take and give.
    pub use crate::base::buffer::Buffer;
    pub use crate::base::grid::Region;
    pub use crate::scheme::survey::SurveyScheme;
    pub use crate::simd::samples::Samples;
    pub use crate::sketch::estimate::Estimate;
    pub use crate::sketch::mixtures::{Mixtures, RangeBasis};
    pub use crate::sketch::state::Part;
    pub use crate::tucker::route::Route;
    pub use crate::tucker::term::TermCore;
    pub use crate::tucker::truncation::{Effort, stored_numbers};
    pub use crate::windows::growing::finish::Bounded;
    pub use crate::windows::growing::ledger::SliceNorms;
    pub use crate::windows::growing::limits::GrowingScheme;

    // The paper's own matrices and recovery, for the benchmark that imitates its set-up.
    pub use crate::algorithm::paper::{Approximant, ModeSketch, smln_recovery};
    pub use crate::algorithm::random::RandomMatrices;

    // One step with adaptive maps, for the benchmark of its rate.
    pub use crate::maps::groups::GroupMap;
    pub use crate::scheme::widths::Widths;
    pub use crate::windows::range::WindowRange;

    // Arithmetic on shapes, numbers, norms and slices, and the parallel loop.
    pub use crate::base::axes::check_tolerance;
    pub use crate::base::grid::Grid;
    pub use crate::base::real::Convert;
    pub use crate::base::threads::Parallel;
    pub use crate::simd::gaps::{mark_gaps, take_known};
    pub use crate::simd::norm::{Norm, Values};

    // Types of number, which `smln-stream` and `smln-codec` both make public.
    pub use crate::base::dtype::{Dtype, Precision};

    // What the coder's own kernels and factors are made of.
    pub use crate::backend::basis::mode_basis;
    pub use crate::backend::leading::Wide;
    pub use crate::backend::products::multiply;
    pub use crate::backend::triangle::orthonormal_columns;
    pub use crate::base::buffer::{with_tile, zeros};
    pub use crate::base::grid::{Dims, MAX_LENGTH, MAX_ORDER, spans};
    pub use crate::base::subnormals::KeepSubnormals;
    pub use crate::base::threads::CHUNK;
    pub use crate::simd::isa::{Isa, Kernel, dispatch, prefetch_row};
    pub use crate::simd::transpose::transpose;
}

/// What the expansion of [`gemm_products!`] names.
#[doc(hidden)]
pub mod __macro {
    pub use crate::backend::gemm_products::GemmProducts;
    pub use crate::backend::unfolding::Unfolding;
}
