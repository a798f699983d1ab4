//! One pass that holds a window of whole slices at a time. The arithmetic is `smln-core`'s: here is when each way
//! applies, the memory that it gets, and what is reported.

mod adaptive;
mod growing;
