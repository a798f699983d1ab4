//! The release, for the preprocessor.

#![allow(dead_code, reason = "they are for the header")]

use std::ffi::c_int;

/// The release of smln that this header is of.
pub const SMLN_VERSION_MAJOR: c_int = 0;
pub const SMLN_VERSION_MINOR: c_int = 3;
pub const SMLN_VERSION_PATCH: c_int = 0;
