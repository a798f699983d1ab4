//! The one way to write a store, for arrays and data sets. `docs/architecture.md` has the order of a commit.

use std::path::Path;

use smln_core::TensorOps;
use smln_stream::internal::invalid;
use smln_stream::{Info, Input, Monitor};

use super::array_store::{cut_back, mark};
use super::chunks::ChunkWriter;
use super::findings::Findings;
use super::options::{PackOptions, Packed};
use super::run::{WriterState, pack_array, pack_elsewhere};
use super::set::options::{DataSetOptions, PackedDataSet};
use super::set::run::pack_set;
use crate::error::Result;
use crate::files::claim::Claim;
use crate::files::destination::Destination;
use crate::packed::description::Description;
use crate::read::sets::data_set::Named;
use crate::read::sets::files::FileSet;
use crate::read::zarr::root::describe;

/// Packs inputs into one store, each after the last along the first axis.
///
/// From [`open`](Self::open) to [`close`](Self::close) no other writer can touch the store, in this process or in
/// another. Readers see each append once it has returned. The store shows as incomplete until it is closed, and stays
/// so if the writer is dropped or killed.
///
/// ```
/// use smln_core::Tensor;
/// use smln_faer::Faer;
/// use smln_io::{PackOptions, StoreWriter, Target};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("waves.zarr");
/// let options = PackOptions::new(Target::MaxError(1e-3));
/// let mut writer = StoreWriter::open(&path)?;
/// for day in 0..3 {
///     let hours = Tensor::from_fn(&[24, 50], |i| ((24 * day + i[0] + i[1]) as f64 / 9.0).sin());
///     let packed = writer.append(&mut hours.view().into(), &Faer, &options, &())?;
///     assert_eq!(packed.shape, [24 * (day + 1), 50]);
/// }
/// writer.close()?;
/// # Ok::<(), smln_io::Error>(())
/// ```
pub struct StoreWriter {
    claim: Claim,
    /// Whether it goes on from a store that is there.
    append: bool,
    /// The new store, while it waits beside the one that it is to replace.
    replacement: Option<Claim>,
    /// Whether the store shows as incomplete only because this is open.
    has_marked: bool,
}

impl StoreWriter {
    /// A writer that goes on from the store at `path`, or starts one. A name that ends in `.zip` gets one file, which
    /// every append copies.
    ///
    /// # Errors
    ///
    /// If another writer has the path, if its folder cannot be written in, or if it has something that is not a store.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), true)
    }

    /// A writer of a new store. One that is at `path` already stays until this is closed.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn replace(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), false)
    }

    /// Reads an input once, and adds its slices. [`PackOptions::append`] has no meaning here.
    ///
    /// # Errors
    ///
    /// If the input does not fit the store, or reading or writing fails. The store is then as it was, unless the input
    /// cannot be read again: such a stream keeps its whole slices.
    pub fn append(
        &mut self,
        input: &mut Input<'_>,
        backend: &dyn TensorOps<f64>,
        options: &PackOptions,
        monitor: &dyn Monitor,
    ) -> Result<Packed> {
        self.start()?;
        let state = WriterState { is_last: false, ..self.last_append() };
        let packed = pack_array(state, input, backend, options, monitor)?;
        self.has_marked = packed.incomplete.is_none();
        Ok(packed)
    }

    /// Adds NetCDF, HDF5 or Zarr files with all their variables, each after the last along time. The store is a group,
    /// which xarray opens. It gets them whole or not at all, and so never shows as incomplete.
    ///
    /// ```no_run
    /// use smln_faer::Faer;
    /// use smln_io::{DataSetOptions, StoreWriter, Target};
    ///
    /// let mut options = DataSetOptions::default();
    /// options.targets.push(("tos".into(), Target::MaxError(0.05)));
    /// let mut writer = StoreWriter::open("ocean.zarr")?;
    /// writer.append_data_sets(&["january.nc", "february.nc"], &Faer, &options, &())?;
    /// writer.close()?;
    /// # Ok::<(), smln_io::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If a file is no data set, does not fit the store or the files before it, or reading or writing fails. The store
    /// is then as it was.
    pub fn append_data_sets(
        &mut self,
        paths: &[impl AsRef<Path>],
        backend: &dyn TensorOps<f64>,
        options: &DataSetOptions,
        monitor: &dyn Monitor,
    ) -> Result<PackedDataSet> {
        let parts = FileSet::open_all(paths)?.filter(|parts| parts.iter().all(|part| !part.1.outline().is_array));
        let parts = parts.ok_or_else(|| invalid("an input is not a NetCDF file, an HDF5 file or a Zarr group"))?;
        self.start()?;
        pack_set(self.claim(), true, parts, backend, options, monitor)
    }

    /// Marks the store as whole, puts it in the place of one that it replaces, and lets other writers in. A store whose
    /// last input broke off stays incomplete, and replaces none.
    ///
    /// It returns what the user should know, such as that the replaced store could not be removed.
    ///
    /// # Errors
    ///
    /// If writing fails. The store then has every append, and shows as incomplete.
    pub fn close(mut self) -> Result<Vec<String>> {
        self.mark_whole()?;
        let Some(replacement) = self.replacement.take() else { return Ok(Vec::new()) };
        let folder = replacement.target.clone();
        let has_store = replacement.has_store()?;
        drop(replacement);
        if !has_store {
            // No append has succeeded, and an empty folder does no harm.
            let _ = std::fs::remove_dir(&folder);
        } else if describe(&folder).ok().is_none_or(|array| array.incomplete.is_none()) {
            let note = Destination::built_in(&self.claim, &folder)?.finish()?;
            return Ok(Vec::from_iter(note));
        }
        Ok(Vec::new())
    }

    /// Before each append. A store that is to replace another is made beside that.
    fn start(&mut self) -> Result<()> {
        if !self.append && self.claim.has_store()? {
            self.replacement = Some(Claim::new(&self.claim.folder_beside()?)?);
        }
        self.append = true;
        Ok(())
    }

    /// Where the appends go.
    fn claim(&self) -> &Claim {
        self.replacement.as_ref().unwrap_or(&self.claim)
    }

    fn last_append(&self) -> WriterState<'_> {
        WriterState { claim: self.claim(), append: self.append, follows_own: self.has_marked, is_last: true }
    }
}

/// For the command, Python and C. Those that take the writer are an only append and a close, in one commit.
#[doc(hidden)]
impl StoreWriter {
    pub fn new(path: &Path, append: bool) -> Result<Self> {
        Ok(Self { claim: Claim::new(path)?, append, replacement: None, has_marked: false })
    }

    /// The array that the store has so far.
    pub fn description(&self) -> Result<Option<Description>> {
        self.claim().has_store()?.then(|| describe(&self.claim().path)).transpose()
    }

    /// Shows the store as incomplete, because slices wait for an append.
    pub fn mark_unfinished(&mut self) -> Result<()> {
        if !self.has_marked && self.description()?.is_some_and(|store| store.incomplete.is_none()) {
            mark(self.claim(), false)?;
            self.has_marked = true;
        }
        Ok(())
    }

    /// Keeps only the first slices of the store's array.
    pub fn cut_back(&mut self, slices: usize) -> Result<()> {
        cut_back(self.claim(), slices)?;
        self.has_marked = true;
        Ok(())
    }

    /// The part of closing that can be tried again.
    pub fn mark_whole(&mut self) -> Result<()> {
        // A stream that failed since has left a reason of its own.
        if self.has_marked && self.description()?.is_some_and(|store| store.is_being_written()) {
            mark(self.claim(), true)?;
        }
        self.has_marked = false;
        Ok(())
    }

    /// Packs an array that lies in other processes. `write_all` has them write every chunk, and returns their findings.
    pub fn pack_elsewhere(
        self,
        info: &Info,
        options: &PackOptions,
        write_all: impl FnOnce(&ChunkWriter) -> Result<Vec<Findings>>,
    ) -> Result<Packed> {
        pack_elsewhere(self.last_append(), info, options, write_all)
    }

    /// Packs data sets that follow each other in time.
    pub fn pack_data_set(
        self,
        parts: Vec<Named<'_>>,
        backend: &dyn TensorOps<f64>,
        options: &DataSetOptions,
        monitor: &dyn Monitor,
    ) -> Result<PackedDataSet> {
        pack_set(self.claim(), self.append, parts, backend, options, monitor)
    }
}

/// Reads an input once, and writes it as a Zarr 3 store whose values are within a target. A `path` that ends in `.zip`
/// gets the store as one file.
///
/// It is a [`StoreWriter`] with one append. If a file cannot be read, the path is left as it was. A stream keeps its
/// whole slices, and each window of them is readable as soon as it is finished. [`open`](crate::open) reads the store.
///
/// ```no_run
/// use smln_faer::Faer;
/// use smln_io::{PackOptions, ReadOptions, Target, open, pack};
///
/// let mut input = open(&["ocean.nc"], &ReadOptions::default())?;
/// let packed = pack("ocean.zarr", &mut input, &Faer, &PackOptions::new(Target::MaxError(0.05)), &())?;
/// assert!(packed.accuracy.max_error <= 0.05);
/// # Ok::<(), smln_io::Error>(())
/// ```
///
/// # Errors
/// As for [`StoreWriter::open`] and [`StoreWriter::append`].
pub fn pack(
    path: impl AsRef<Path>,
    input: &mut Input<'_>,
    backend: &dyn TensorOps<f64>,
    options: &PackOptions,
    monitor: &dyn Monitor,
) -> Result<Packed> {
    let writer = StoreWriter::new(path.as_ref(), options.append)?;
    pack_array(writer.last_append(), input, backend, options, monitor)
}
