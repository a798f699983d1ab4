//! What to pack of a data set, and to what.

use serde::Deserialize;
use smln_codec::Target;
use smln_stream::Info;
use smln_stream::internal::{Axis, invalid};

use crate::pack::options::PackOptions;

/// How to pack a data set.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct SetRequest {
    /// For each variable that is data and has no target of its own. Without it, those are kept exactly.
    pub target: Option<Target>,
    /// By the names of variables.
    pub targets: Vec<(String, Target)>,
    /// The variables to take, with all that they name. None means all.
    pub variables: Vec<String>,
    /// Goes on along the store's time, if there is a store.
    pub append: bool,
    /// Appends even if steps are missing in between.
    pub allow_gap: bool,
    /// The first lengths of the chunks of packed variables.
    pub chunks: Vec<usize>,
    /// Or some of their lengths, by dimension.
    pub chunks_by_axis: Vec<(Axis, usize)>,
    /// The limit in bytes.
    pub memory: Option<u64>,
    /// Stores scaled integers as floats.
    pub unpack: bool,
    /// Takes targets to be in stored units, and no value to be missing.
    pub no_unpack: bool,
    /// A further stored value that stands for a missing one.
    pub fill_value: Option<f64>,
}

impl SetRequest {
    /// The same for an input that is one array.
    pub fn for_array(&self, info: &Info) -> smln_stream::Result<PackOptions> {
        let own = info.labels.variable.as_deref();
        let target = match &self.targets[..] {
            [] => self.target,
            [(name, target)] if Some(name.as_str()) == own => Some(*target),
            _ => None,
        };
        let unnamed = || invalid("the input is one array and no data set, so give one target, without a name");
        let mut options = PackOptions::new(target.ok_or_else(unnamed)?);
        (options.append, options.memory) = (self.append, self.memory);
        (options.chunks, options.chunks_by_axis) = (self.chunks.clone(), self.chunks_by_axis.clone());
        Ok(options)
    }
}
