//! What the experiments share.

use std::path::PathBuf;
use std::sync::Arc;

use smln_core::{Method, Options};
use smln_stream::Backend;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// What every experiment is run with.
pub struct Setup {
    pub full: bool,
    pub backend: Arc<dyn Backend>,
    pub out: PathBuf,
}

/// The three methods that the paper's experiments compare.
pub fn methods(options: Options) -> [(&'static str, Options); 3] {
    [
        ("MLN", options.clone().paper().method(Method::Mln)),
        ("SMLN as published", options.clone().paper()),
        ("default", options),
    ]
}
