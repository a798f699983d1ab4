//! What to pack of a data set and to what, and what came of it.

use serde::Deserialize;
use smln_codec::{Accuracy, Target};
use smln_stream::Info;
use smln_stream::internal::{Axis, invalid};

use crate::pack::options::PackOptions;
use crate::packed::description::EXACT;

/// How to pack a data set. Wherever it takes the name of a variable, a group or a pattern such as `*/u` may stand.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct DataSetOptions {
    /// For each variable of measurements that has no target of its own. Without one, those are kept exactly in a new
    /// store, and an append gives them the target that they had.
    pub target: Option<Target>,
    /// The targets of some variables, by their names.
    pub targets: Vec<(String, Target)>,
    /// The variables to take, with their coordinates and all else that they name. None means all.
    pub variables: Vec<String>,
    /// The variables to leave out.
    pub excluded: Vec<String>,
    /// Appends even if steps are missing in between.
    pub allow_gap: bool,
    /// The first lengths of the chunks of packed variables.
    pub chunks: Vec<usize>,
    /// Or some of their lengths, by dimension.
    #[doc(hidden)]
    pub chunks_by_axis: Vec<(Axis, usize)>,
    /// The limit in bytes. By default it is half of what the machine allows.
    pub memory: Option<u64>,
    /// Stores floats in place of scaled integers and drops valid ranges, so that an append may have others.
    pub unpack: bool,
    /// Takes targets to be in stored units, and no value to be missing.
    pub no_unpack: bool,
    /// A further stored value that stands for a missing one.
    pub fill_value: Option<f64>,
}

impl DataSetOptions {
    pub(crate) fn has_target(&self) -> bool {
        self.target.is_some() || !self.targets.is_empty()
    }

    /// The same for an input that is one array.
    #[doc(hidden)]
    pub fn for_array(&self, info: &Info, append: bool) -> smln_stream::Result<PackOptions> {
        let own = info.labels.variable.as_deref();
        let target = match &self.targets[..] {
            [] => self.target,
            [(name, target)] if Some(name.as_str()) == own => Some(*target),
            _ => return Err(invalid("the input is one array and no data set, so give one target, without a name")),
        };
        if !self.excluded.is_empty() {
            return Err(invalid("the input is one array and no data set, so nothing can be left out of it"));
        }
        let mut options = PackOptions::new(target.unwrap_or(EXACT));
        options.keeps_target = target.is_none();
        options.append = append;
        options.memory = self.memory;
        options.chunks.clone_from(&self.chunks);
        options.chunks_by_axis.clone_from(&self.chunks_by_axis);
        Ok(options)
    }
}

/// A data set's store as it is after packing, earlier appends included.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PackedDataSet {
    /// In the order of the first input.
    pub variables: Vec<PackedVariable>,
    /// What the user should know.
    pub notes: Vec<String>,
}

/// One variable of a [`PackedDataSet`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PackedVariable {
    /// With the groups that it lies in, and slashes between.
    pub name: String,
    /// The length of each axis.
    pub shape: Vec<usize>,
    /// In physical units. There is none if the variable is kept exactly.
    pub accuracy: Option<Accuracy>,
}
