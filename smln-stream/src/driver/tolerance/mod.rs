//! Ranks for a tolerance, from a sketch or from several passes.

mod estimated;
mod first_pass;
mod gaps;
mod guarantee;
mod search;
mod sizing;
mod spectra;
mod widths;
