//! What every command starts from, and how it ends.

use std::sync::Arc;

use smln_stream::Backend;

use crate::console::Console;

/// How a command that wrote its output ended.
#[derive(Clone, Copy)]
pub enum Ending {
    Done = 0,
    /// The input broke off, and the output holds what came before.
    Incomplete = 1,
    ToleranceMissed = 3,
}

/// What every command needs.
pub struct Context {
    pub backend: Arc<dyn Backend>,
    pub memory: Option<u64>,
    pub console: Console,
}
