//! The `zarr.json` of a store that `pack` wrote.

use std::io;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use smln_codec::internal::MAX_ENTRIES;
use smln_codec::{Accuracy, Target};
use smln_core::internal::{Grid, MAX_LENGTH, MAX_ORDER};
use smln_stream::internal::Members;
use smln_stream::{Dtype, Labels, Region};

use crate::error::broken_store;

/// The name of the codec, and of the attribute that describes what it coded.
pub const NAME: &str = "smln";
/// Why a store is incomplete while a writer has it, and after that writer is killed.
pub const UNFINISHED: &str = "packing has not finished";
pub const EXACT: Target = Target::MaxError(0.0);

pub fn chunk_grid(chunks: &[usize]) -> Value {
    json!({"name": "regular", "configuration": {"chunk_shape": chunks}})
}

pub fn chunk_keys() -> Value {
    json!({"name": "default", "configuration": {"separator": "/"}})
}

/// The key of the chunk that has this corner.
pub fn chunk_key(corner: &[usize], chunks: &[usize]) -> String {
    corner.iter().zip(chunks).fold("c".into(), |key, (at, len)| format!("{key}/{}", at / len))
}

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
    /// Whether another program has changed its shape. The accuracy is then that of what `pack` wrote.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_changed: bool,
    /// The slices that were cut off again, which the accuracy still includes.
    #[serde(default, skip_serializing_if = "is_default")]
    pub cut_slices: usize,
    /// What other programs have added to it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) foreign: Vec<AddedIndices>,
    /// Whether it has a valid range, and is known to have no value outside that but its fill values.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) is_all_valid: bool,
    /// For a single array, its coordinates and attributes: the members that a result would have, in Base64.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    coordinates: Vec<(String, String)>,
}

pub fn is_default<V: Default + PartialEq>(value: &V) -> bool {
    *value == V::default()
}

/// Some indices of an axis that another program has added. Their chunks need not exist.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AddedIndices {
    axis: usize,
    start: usize,
    end: usize,
}

/// The part of a chunk's values that must be on disk: that before anything foreign.
pub fn required_part(held: &Region, foreign: &[AddedIndices]) -> Option<Region> {
    let mut shape = held.shape().to_vec();
    for stretch in foreign.iter().filter(|stretch| stretch.end > held.start()[stretch.axis]) {
        shape[stretch.axis] = shape[stretch.axis].min(stretch.start.saturating_sub(held.start()[stretch.axis]));
    }
    (!shape.contains(&0)).then(|| Region::new(held.start().to_vec(), shape))
}

/// The codec of an array, which other programs go on with. It sees no attributes, so it is told the first fill value.
pub fn codec_metadata(target: Target, fill_values: &[f64]) -> Value {
    let mut configuration = json!(target);
    if let Some(&fill) = fill_values.first() {
        configuration["fill_value"] = fill.into();
    }
    json!({"name": NAME, "configuration": configuration})
}

impl Description {
    /// An array that has no chunks, targets or fill values yet.
    pub(crate) fn new(shape: Vec<usize>, dtype: Dtype, labels: Labels) -> Self {
        Self {
            shape,
            chunks: Vec::new(),
            dtype,
            targets: Vec::new(),
            fill_values: Vec::new(),
            accuracy: Accuracy::default(),
            labels,
            incomplete: None,
            is_changed: false,
            cut_slices: 0,
            foreign: Vec::new(),
            is_all_valid: false,
            coordinates: Vec::new(),
        }
    }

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
        let has_chunks = chunks.len() == shape.len() && !chunks.contains(&0) && chunks.volume() <= MAX_ENTRIES;
        let has_targets = !targets.is_empty() && targets.iter().all(|target| target.check().is_ok());
        let has_axes =
            (1..=MAX_ORDER).contains(&shape.len()) && self.foreign.iter().all(|added| added.axis < shape.len());
        has_chunks && has_targets && has_axes && shape.iter().all(|&len| len <= MAX_LENGTH)
    }

    /// The latest target.
    pub(crate) fn target(&self) -> Target {
        self.targets.last().copied().unwrap_or(EXACT)
    }

    /// Whether any of it was packed with an error.
    pub fn is_lossy(&self) -> bool {
        self.targets.iter().any(|&target| target != EXACT)
    }

    /// The description of an array as its metadata is now. Other programs may change the length of one axis. If they
    /// have changed more, or only copied the attributes, there is none.
    pub fn adopted(mut self, array: &Value) -> Option<Self> {
        let is_coded = array["codecs"].as_array().is_some_and(|codecs| codecs.len() == 1 && codecs[0]["name"] == NAME);
        let has_same_chunks =
            array["chunk_grid"] == chunk_grid(&self.chunks) && array["chunk_key_encoding"] == chunk_keys();
        let shape = Vec::<usize>::deserialize(&array["shape"]).ok().filter(|shape| shape.len() == self.shape.len())?;
        if !(self.is_sound() && is_coded && has_same_chunks && array["data_type"] == json!(self.dtype)) {
            return None;
        }
        let mut changed = (0..shape.len()).filter(|&axis| shape[axis] != self.shape[axis]);
        let Some(axis) = changed.next() else { return Some(self) };
        if changed.next().is_some() || shape[axis] > MAX_LENGTH {
            return None;
        }
        if shape[axis] > self.shape[axis] {
            self.foreign.push(AddedIndices { axis, start: self.shape[axis], end: shape[axis] });
        }
        Some(Self { shape, is_changed: true, is_all_valid: false, ..self })
    }

    /// What must be on disk of the chunk that has this corner.
    pub(crate) fn required(&self, corner: &[usize]) -> Option<Region> {
        let is_inside = corner.len() == self.shape.len() && corner.iter().zip(&self.shape).all(|(at, len)| at < len);
        is_inside.then(|| required_part(&self.shape.block_at(corner, &self.chunks), &self.foreign))?
    }

    /// Its shape without what other programs have added since `pack` last did.
    pub(crate) fn own_shape(&self) -> Vec<usize> {
        let mut shape = self.shape.clone();
        for added in self.foreign.iter().rev() {
            if added.end >= shape[added.axis] {
                shape[added.axis] = shape[added.axis].min(added.start);
            }
        }
        shape
    }

    /// Keeps only the first slices.
    pub(crate) fn cut_to(&mut self, slices: usize) {
        let share = slices as f64 / self.shape[0].max(1) as f64;
        self.accuracy.count = (self.accuracy.count as f64 * share).round() as u64;
        self.cut_slices = self.cut_slices.saturating_add(self.shape[0] - slices);
        self.shape[0] = slices;
        self.foreign.retain(|added| added.axis != 0 || added.start < slices);
        for added in self.foreign.iter_mut().filter(|added| added.axis == 0) {
            added.end = added.end.min(slices);
        }
    }

    pub(crate) fn coordinates(&self) -> Option<Members> {
        let decoded = self.coordinates.iter().map(|(name, text)| Some((name.clone(), STANDARD.decode(text).ok()?)));
        decoded.collect::<Option<Members>>().filter(|members| !members.is_empty())
    }

    pub(crate) fn set_coordinates(&mut self, members: &[(String, Vec<u8>)]) {
        self.coordinates = members.iter().map(|(name, bytes)| (name.clone(), STANDARD.encode(bytes))).collect();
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
        if let Some(units) = &self.labels.units {
            attributes["units"] = units.as_str().into();
        }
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
            "chunk_grid": chunk_grid(&self.chunks),
            "chunk_key_encoding": chunk_keys(),
            "fill_value": if self.dtype.is_float() { "NaN".into() } else { self.number(first_fill) },
            "codecs": [codec_metadata(self.target(), &self.fill_values)],
            "attributes": attributes,
        });
        if self.labels.axis_names.len() == self.shape.len() {
            metadata["dimension_names"] = json!(self.labels.axis_names);
        }
        metadata
    }
}
