//! Opens a file as a data set.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use smln_stream::Source;

use super::data_set::{DataSet, Named, OpenSet};
use super::zarr::ZarrSet;
use crate::error::{At, Result, bad, guarded};
use crate::read::detect::{head, is_zarr};
use crate::read::meaning::outline::{SetOutline, Variable};
use crate::read::numpy::npz::{member_names, open_archive};
use crate::read::zarr::damage;
use crate::read::zarr::hierarchy::Hierarchy;

/// Of many files, only so many stay open.
const MOST_OPEN: usize = 32;

/// A NetCDF, HDF5 or Zarr file.
pub struct FileSet {
    path: PathBuf,
    outline: SetOutline,
    kept: Option<Box<dyn OpenSet>>,
}

fn open(path: &Path) -> io::Result<Option<Box<dyn OpenSet>>> {
    if path.is_dir() {
        return Ok(Some(Box::new(ZarrSet::new(Hierarchy::of_folder(path)?))));
    }
    if path == "-" || !std::fs::metadata(path)?.is_file() {
        return Ok(None);
    }
    let mut file = File::open(path)?;
    Ok(match &head(&mut file)?[..] {
        [b'P', b'K', 3, 4, ..] => {
            let archive = open_archive(path)?;
            if !is_zarr(&member_names(&archive)) {
                return Ok(None);
            }
            Some(Box::new(ZarrSet::new(Hierarchy::of_archive(path, archive)?)))
        }
        #[cfg(feature = "hdf5")]
        [b'C', b'D', b'F', 1 | 2 | 5, ..] => Some(super::netcdf::open(path, None)?),
        #[cfg(feature = "hdf5")]
        start if !start.starts_with(b"MATLAB") && crate::read::detect::is_hdf5(&mut file)? => {
            Some(super::hdf5::open(path)?)
        }
        _ => None,
    })
}

/// A Zarr store, as a folder or a zip archive.
pub fn open_store(path: &Path) -> Result<(Hierarchy, SetOutline)> {
    let open = || {
        let store =
            if path.is_dir() { Hierarchy::of_folder(path) } else { Hierarchy::of_archive(path, open_archive(path)?) }?;
        let set = ZarrSet::new(store);
        set.outline().map(|outline| (set.store, outline))
    };
    guarded(open).at(path)
}

/// Refuses a store of ours that lacks a variable or a chunk, or whose last chunks are stale.
pub fn check_store(path: &Path) -> Result<()> {
    let (store, _) = open_store(path)?;
    guarded(|| damage::check_store(&store)).at(path)
}

impl FileSet {
    /// Nothing, if it is of another format.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let described =
            |set: Box<dyn OpenSet>| Ok(Self { path: path.into(), outline: set.outline()?, kept: Some(set) });
        guarded(|| open(path)?.map(described).transpose()).at(path)
    }

    /// Each of several files with its name, or nothing if one is of another format.
    pub fn open_all(paths: &[impl AsRef<Path>]) -> Result<Option<Vec<Named<'static>>>> {
        let mut all: Vec<Named<'static>> = Vec::new();
        for path in paths.iter().map(AsRef::as_ref) {
            let Some(mut set) = Self::open(path)? else { return Ok(None) };
            set.kept.take_if(|_| all.len() >= MOST_OPEN);
            all.push((path.display().to_string(), Box::new(set)));
        }
        Ok(Some(all))
    }

    fn with<R>(&self, work: impl FnOnce(&dyn OpenSet) -> io::Result<R>) -> Result<R> {
        let changed = || bad("the file changed while it was being read");
        let run = || match &self.kept {
            Some(set) => work(&**set),
            None => work(&*open(&self.path)?.ok_or_else(changed)?),
        };
        guarded(run).at(&self.path)
    }
}

impl DataSet for FileSet {
    fn outline(&self) -> &SetOutline {
        &self.outline
    }

    fn numbers(&self, variable: &Variable) -> Result<Box<dyn Source + '_>> {
        let source = self.with(|set| set.numbers(variable))?;
        let size = variable.dtype().map(|dtype| dtype.size());
        let fits = source.info().shape.lens() == variable.lens() && size == Some(source.info().encoding.dtype.size());
        if fits { Ok(source) } else { Err(bad("its values do not fit its shape and type")).at(&self.path) }
    }

    fn strings(&self, variable: &Variable) -> Result<Vec<Vec<u8>>> {
        self.with(|set| set.strings(variable))
    }
}
