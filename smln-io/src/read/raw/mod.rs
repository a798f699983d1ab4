//! Raw data: values with no header, whose shape and type the user gives.

pub mod open;
mod records;
