//! A guaranteed tolerance in one pass. Each window is projected on orthonormal bases, so that its loss is known.
//! A basis grows where that loss is more than the data so far allows.

mod basis;
pub mod bound;
pub mod finish;
pub mod ledger;
pub mod limits;
pub mod pass;
mod shorten;
