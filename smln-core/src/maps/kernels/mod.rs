//! The vector kernels of the sparse maps.
//!
//! Both maps are applied by one loop, [`gather`]: a strip of the tensor is packed into a tile that
//! stays in cache, and each column of the map sums its rows of the tile in registers. For Y the
//! tile's lanes are fibres, and for X they are indices of the axis; whichever of the two is not
//! contiguous in the tensor is transposed as it is packed. So every axis and layout runs at about
//! the same rate, under the same maps.
//!
//! Adaptive maps have simpler ones, in [`rows`] and [`fibres`].

pub mod columns;
pub mod contract;
pub mod count;
pub mod fibres;
mod gather;
mod grouped;
pub mod product;
pub mod rows;
pub mod tiling;
