//! The `zarr.json` of a store that `pack` wrote.

use std::io;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use smln_codec::{Accuracy, Target};
use smln_stream::{Dtype, Labels};

use crate::error::broken_store;

/// The name of the codec, and of the attribute that describes what it coded.
pub const NAME: &str = "smln";
/// Why a store is incomplete while a writer has it, and after that writer is killed.
pub const UNFINISHED: &str = "packing has not finished";

/// A packed array.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Description {
    /// All of it is on disk, and within its target.
    pub shape: Vec<usize>,
    /// The shape of a chunk.
    pub chunks: Vec<usize>,
    /// The type that values come back in.
    pub dtype: Dtype,
    /// Each one that some slices were packed with.
    pub targets: Vec<Target>,
    /// The values that stand for missing ones, beside NaN.
    pub fill_values: Vec<f64>,
    /// Over all of it.
    pub accuracy: Accuracy,
    /// The input's names and units.
    #[serde(rename = "source")]
    pub labels: Labels,
    /// Why it lacks the end of its last input, if it does.
    pub incomplete: Option<String>,
}

impl Description {
    /// What a store's attributes say, if `pack` wrote them.
    pub fn from_attributes(attributes: &Value) -> io::Result<Option<Self>> {
        let Some(own) = attributes.get(NAME) else { return Ok(None) };
        let description = Self::deserialize(own).map_err(broken_store)?;
        description
            .is_sound()
            .then_some(Some(description))
            .ok_or_else(|| broken_store("its attribute smln does not describe an array"))
    }

    /// Whether it lacks nothing but its writer's last word.
    pub(crate) fn is_being_written(&self) -> bool {
        self.incomplete.as_deref() == Some(UNFINISHED)
    }

    pub(crate) fn is_sound(&self) -> bool {
        let Self { shape, chunks, targets, .. } = self;
        !shape.is_empty() && chunks.len() == shape.len() && !chunks.contains(&0) && !targets.is_empty()
    }

    /// Whether an array's metadata is still as `pack` left it. Other programs may resize an array, or copy attributes.
    pub fn describes(&self, array: &Value) -> bool {
        let own = self.metadata();
        let codecs = array["codecs"].as_array();
        ["shape", "data_type", "chunk_grid", "chunk_key_encoding"].iter().all(|&key| array[key] == own[key])
            && codecs.is_some_and(|codecs| codecs.len() == 1 && codecs[0]["name"] == NAME)
    }

    /// Why an append cannot have chunks of these lengths, if it cannot.
    pub(crate) fn misfit_of_chunks(&self, given: &[Option<usize>]) -> Option<String> {
        let fits = given.len() <= self.chunks.len()
            && given.iter().zip(&self.chunks).all(|(given, own)| given.is_none_or(|len| len == *own));
        (!fits)
            .then(|| format!("its chunks are {:?}, not {:?}", self.chunks, given.iter().flatten().collect::<Vec<_>>()))
    }

    /// Notes the target of an append. It returns whether the earlier slices had another.
    pub(crate) fn add_target(&mut self, target: Target) -> bool {
        self.targets.retain(|&earlier| earlier != target);
        self.targets.push(target);
        self.targets.len() > 1
    }

    /// A fill value as JSON, in which a whole number must not look like a float.
    fn number(&self, value: f64) -> Value {
        match self.dtype {
            Dtype::Bool => (value != 0.0).into(),
            Dtype::Uint64 => (value as u64).into(),
            dtype if dtype.is_float() => value.into(),
            _ => (value as i64).into(),
        }
    }

    /// The whole of `zarr.json`.
    pub fn metadata(&self) -> Value {
        let mut attributes = json!({});
        self.labels.units.iter().for_each(|units| attributes["units"] = units.as_str().into());
        match self.fill_values[..] {
            [] => {}
            [one] => attributes["missing_value"] = self.number(one),
            ref several => attributes["missing_value"] = several.iter().map(|&value| self.number(value)).collect(),
        }
        attributes[NAME] = json!(self);
        let first_fill = self.fill_values.first().copied().unwrap_or(0.0);
        let mut metadata = json!({
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": if self.dtype.is_float() { "NaN".into() } else { self.number(first_fill) },
            "codecs": [{"name": NAME, "configuration": self.targets.last()}],
            "attributes": attributes,
        });
        if self.labels.axis_names.len() == self.shape.len() {
            metadata["dimension_names"] = json!(self.labels.axis_names);
        }
        metadata
    }
}
