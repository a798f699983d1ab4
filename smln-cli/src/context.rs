//! What every command starts from, and how it ends.

use std::sync::Arc;

use smln_stream::Backend;

use crate::console::Console;

/// How a command that wrote its output ended.
#[derive(Clone, Copy)]
pub enum Ending {
    Done,
    /// The input broke off, and the output holds what came before.
    Incomplete,
    /// A signal stopped it, and the output holds what came before.
    #[cfg(feature = "zarr")]
    Interrupted,
    ToleranceMissed,
    /// A store lacks something that it should have exactly.
    #[cfg(feature = "zarr")]
    Differs,
}

impl Ending {
    pub fn status(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::Incomplete => 1,
            #[cfg(feature = "zarr")]
            Self::Interrupted => crate::signals::interrupted_status(),
            Self::ToleranceMissed => 3,
            #[cfg(feature = "zarr")]
            Self::Differs => 1,
        }
    }
}

/// What every command needs.
pub struct Context {
    pub backend: Arc<dyn Backend>,
    pub memory: Option<u64>,
    pub console: Console,
}
