//! The C interface of smln. cbindgen makes `include/smln.h` of the doc comments here, and `docs/c.md` is the manual.
//!
//! # Safety
//! Every pointer that a function takes is null, or valid for what the header says of it while the call lasts.

#![allow(clippy::missing_safety_doc, reason = "the one rule above holds for all")]

// The header follows this order.
mod version;

mod call;

mod array;
mod pointers;

mod sketch;

mod result;

mod coding;
mod reading;
mod store;
