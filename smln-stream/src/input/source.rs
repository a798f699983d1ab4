//! Where the driver's data comes from.

use serde::{Deserialize, Serialize};
use smln_core::internal::{Grid, Region};
use smln_core::{Shape, TensorView};

use super::axes::Axes;
use super::dtype::{Dtype, Encoding, Packing, encode_as};
use super::precision::Scalar;
use crate::error::{Result, invalid};

/// The names and the bytes of some members of a zip archive.
pub type Members = std::sync::Arc<[(String, Vec<u8>)]>;

/// What a source says of its array, kept in the result.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Labels {
    /// The type that the values were stored in.
    pub dtype: Option<Dtype>,
    /// The array's name in its file.
    pub variable: Option<String>,
    /// The units of the values.
    pub units: Option<String>,
    /// A name for each axis, or none at all.
    pub axis_names: Vec<String>,
    /// The units of each axis's coordinate, or none at all.
    pub axis_units: Vec<Option<String>>,
    /// For video, frames a second as a fraction.
    pub frame_rate: Option<(u32, u32)>,
    /// For video, the value of white.
    pub peak: Option<f64>,
    /// The stored value that the user declared to stand for a missing one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fill_value: Option<f64>,
    /// For NIfTI, the first three rows of the matrix that takes a voxel's index to its place.
    #[doc(hidden)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub affine: Option<[[f64; 4]; 3]>,
    /// For NIfTI, the step along each axis.
    #[doc(hidden)]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub spacings: Vec<f64>,
    /// Whether an earlier packing has left an error in the values.
    #[doc(hidden)]
    #[serde(skip_serializing)]
    pub was_lossy: bool,
    /// For times, the calendar that their units count in. It serves to check the order of inputs.
    #[doc(hidden)]
    #[serde(skip)]
    pub calendar: Option<String>,
    /// Coordinates and attributes, as they lie in a result's file.
    #[doc(hidden)]
    #[serde(skip)]
    pub members: Option<Members>,
}

/// A source's array.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Info {
    /// Its shape and layout. Only the slowest axis may grow, from length 0.
    pub shape: Shape,
    /// How its bytes stand for numbers.
    pub encoding: Encoding,
    /// The shape of the chunks that it is stored in, from the slowest axis to the fastest. Every
    /// region that is asked for is then made of whole chunks.
    pub chunk: Option<Vec<usize>>,
    /// Whether it can be read more than once.
    pub rereadable: bool,
    /// Whether any box can be read at about the cost of its size, so that a later pass may choose
    /// the boxes that need the fewest flops.
    pub random_access: bool,
    /// Whether each chunk is decoded whole, by any thread, into buffers of its own.
    #[doc(hidden)]
    pub decodes_chunks: bool,
    /// The bytes for each entry of a chunk that decoding takes, beside the chunk's values.
    #[doc(hidden)]
    pub decoding_bytes: usize,
    /// Names and units.
    pub labels: Labels,
}

impl Info {
    /// An array that can be read again, in no particular chunks.
    pub fn new(shape: impl Into<Shape>, encoding: impl Into<Encoding>) -> Self {
        let encoding = encoding.into();
        let labels = Labels { dtype: Some(encoding.dtype), ..Labels::default() };
        Self {
            shape: shape.into(),
            encoding,
            chunk: None,
            rereadable: true,
            random_access: false,
            decodes_chunks: false,
            decoding_bytes: 0,
            labels,
        }
    }

    /// Declares that a stored value stands for a missing one.
    ///
    /// # Errors
    /// If the stored type has no such value.
    pub fn add_fill_value(&mut self, value: f64) -> Result<()> {
        let dtype = self.encoding.dtype;
        let mut bytes = Vec::new();
        let mut stored = [value];
        encode_as(dtype, &stored, &mut bytes);
        Encoding::new(dtype, false).decode(&bytes, &mut stored);
        let is_held = if dtype.is_float() { stored[0].is_finite() == value.is_finite() } else { stored[0] == value };
        if !is_held {
            return Err(invalid(format!("the fill value {value:?} is no value of the stored type, {dtype}")));
        }
        if value.is_nan() {
            return Ok(());
        }
        let missing = &mut self.encoding.packing.get_or_insert_with(|| Packing::none(dtype)).missing;
        missing.push(stored[0]);
        // Doubles were often singles once, and then have that type's nearest value.
        missing
            .extend((dtype == Dtype::Float64).then_some(f64::from(value as f32)).filter(|single| single.is_normal()));
        self.labels.fill_value = Some(value).filter(|value| value.is_finite());
        Ok(())
    }

    #[doc(hidden)]
    pub fn axes(&self) -> Axes<'_> {
        Axes { count: self.shape.lens().len(), names: &self.labels.axis_names }
    }

    /// The lengths from the slowest axis to the fastest, as a [`Region`] has them.
    pub fn stored_lens(&self) -> Vec<usize> {
        self.shape.layout().arrange(self.shape.lens())
    }

    /// The bytes in one slice of the slowest axis.
    pub fn slice_bytes(&self) -> usize {
        self.stored_lens().get(1..).unwrap_or_default().volume().saturating_mul(self.encoding.dtype.size())
    }
}

/// How much of a region a source had.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Filled {
    /// All of it.
    All,
    /// Only this many bytes so far, a positive number of whole slices of a growing axis.
    SoFar(usize),
    /// The stream of a growing axis ended after this many bytes of it.
    Ended(usize),
}

/// A dense array that is read a box at a time.
///
/// Boxes come in the order of the array's layout. Without [`Info::chunk`] or
/// [`Info::random_access`], each is contiguous and follows the one before, except at the start of a
/// pass and on resuming, so a stream can serve them.
pub trait Source: Send {
    /// The array.
    fn info(&self) -> &Info;

    /// Fills `bytes` with the entries of `region`, in the array's layout and encoding.
    ///
    /// # Errors
    /// If the data cannot be read. Put the cause in [`Error::Source`](crate::Error::Source).
    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> Result<Filled>;

    /// The shape of the blocks that start at this index of the slowest axis. It has no more entries than the
    /// one that was `planned`, and differs from it only where the array's chunks change along that axis.
    #[doc(hidden)]
    fn block_from(&self, _slice: usize, planned: &[usize]) -> Vec<usize> {
        planned.to_vec()
    }

    /// Whether the last read was a copy from memory that every thread took part in. Nothing is then
    /// gained by reading ahead, and blocks stay in the caches of the cores that read them.
    #[doc(hidden)]
    fn is_in_memory(&self) -> bool {
        false
    }

    /// Things that the user should know and has not been told yet.
    fn take_notes(&mut self) -> Vec<String> {
        Vec::new()
    }
}

/// Takes a batch of sparse entries: an index on each axis for each of them, and their values.
pub type VisitEntries<'a> = dyn FnMut(&[usize], &[f64]) -> Result<()> + 'a;

/// A sparse array that is read as a list of entries, in which repeats add up.
pub trait SparseSource: Send {
    /// The array, in C layout.
    fn info(&self) -> &Info;

    /// The number of entries in the list.
    fn entries(&self) -> usize;

    /// Whether it is known that no index repeats, which saves sorting for an exact error.
    fn is_distinct(&self) -> bool {
        false
    }

    /// Sums the repeats, if the list is in memory, so that it [is distinct](Self::is_distinct) from then on.
    #[doc(hidden)]
    fn sum_repeats(&mut self) {}

    /// Reads the whole list, in the same batches every time.
    ///
    /// # Errors
    /// If the list cannot be read, or `visit` fails.
    fn read(&mut self, visit: &mut VisitEntries<'_>) -> Result<()>;

    /// Things that the user should know and has not been told yet.
    fn take_notes(&mut self) -> Vec<String> {
        Vec::new()
    }
}

/// An array that lies on other machines.
#[cfg(feature = "cluster")]
pub trait Cluster: Send {
    /// The array, in C layout.
    fn info(&self) -> &Info;

    /// Gives every chunk to exactly one `Worker` of this task, and returns their merged outcomes.
    fn run(&mut self, task: Vec<u8>) -> Result<Vec<u8>>;
}

/// The data of one compression.
#[non_exhaustive]
pub enum Input<'a> {
    /// A dense array.
    Dense(Box<dyn Source + 'a>),
    /// A sparse array.
    Sparse(Box<dyn SparseSource + 'a>),
    #[doc(hidden)]
    #[cfg(feature = "cluster")]
    Cluster(Box<dyn Cluster + 'a>),
}

impl<'a> Input<'a> {
    /// A dense array.
    pub fn dense(source: impl Source + 'a) -> Self {
        Self::Dense(Box::new(source))
    }

    /// The array.
    pub fn info(&self) -> &Info {
        match self {
            Self::Dense(source) => source.info(),
            Self::Sparse(source) => source.info(),
            #[cfg(feature = "cluster")]
            Self::Cluster(cluster) => cluster.info(),
        }
    }

    /// Things that the user should know and has not been told yet.
    pub fn take_notes(&mut self) -> Vec<String> {
        match self {
            Self::Dense(source) => source.take_notes(),
            Self::Sparse(source) => source.take_notes(),
            #[cfg(feature = "cluster")]
            Self::Cluster(_) => Vec::new(),
        }
    }
}

impl<'a, T: Scalar> From<TensorView<'a, T>> for Input<'a> {
    fn from(view: TensorView<'a, T>) -> Self {
        let info = Info::new(Shape::new(view.shape()).with_layout(view.layout()), Dtype::from(T::PRECISION));
        Self::dense(InMemory::new(info, bytemuck::cast_slice::<T, u8>(view.data())))
    }
}

/// An array whose bytes are in memory.
pub struct InMemory<B> {
    info: Info,
    bytes: B,
}

impl<B: AsRef<[u8]>> InMemory<B> {
    /// # Panics
    /// If the bytes do not fit the shape.
    pub fn new(mut info: Info, bytes: B) -> Self {
        info.random_access = true;
        assert_eq!(bytes.as_ref().len(), info.shape.lens().volume().saturating_mul(info.encoding.dtype.size()));
        Self { info, bytes }
    }
}

impl<B: AsRef<[u8]> + Send> Source for InMemory<B> {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> Result<Filled> {
        // The bytes of a value are one more axis.
        let size = self.info.encoding.dtype.size();
        let lens = [&self.info.stored_lens()[..], &[size]].concat();
        let region = Region::new([region.start(), &[0]].concat(), [region.shape(), &[size]].concat());
        lens.copy_region(self.bytes.as_ref(), &region, bytes);
        Ok(Filled::All)
    }

    fn is_in_memory(&self) -> bool {
        true
    }
}

/// Sparse entries in one batch.
pub const BATCH_ENTRIES: usize = 1 << 14;
