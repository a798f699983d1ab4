//! The accumulator and the driver, in one binary so that their generic code is compiled once.

mod adaptive;
mod arithmetic;
mod backend;
mod bound;
mod estimate;
mod limits;
mod oracle;
mod passes;
mod plan;
mod preparation;
mod recovery;
mod support;
mod thresholds;
mod tolerance;
mod updates;
mod views;
