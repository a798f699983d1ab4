//! A compressed tensor, with the mask and the normalisation that reconstruction undoes.
//!
//! It may import `error`, `input` and `plan`.

pub mod compressed;
pub mod derived;
pub mod mask;
pub mod normalize;
pub mod unobserved;
