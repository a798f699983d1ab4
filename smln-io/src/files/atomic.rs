//! Files that appear whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;
use tempfile::NamedTempFile;

use super::eager::EagerFile;
use crate::error::{At, Error, Result, bad, cannot_write_in};

const TEMPORARY_PREFIX: &str = ".smln-";
const TEMPORARY_SUFFIX: &str = ".tmp";

/// Where a path leads, through any symbolic link, and the folder of that.
pub fn resolve(path: &Path) -> io::Result<(PathBuf, PathBuf)> {
    let target = std::fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = target.parent().filter(|_| !target.is_dir()).ok_or_else(|| bad("it is a folder"))?.to_owned();
    Ok((target, folder))
}

/// Whether a path is standard output, a pipe or a device, which is written to and never replaced.
pub fn is_stream(path: &Path) -> bool {
    path == Path::new("-") || std::fs::metadata(path).is_ok_and(|kind| !kind.is_file() && !kind.is_dir())
}

fn open_stream(path: &Path) -> io::Result<Box<dyn Write>> {
    Ok(if path == Path::new("-") {
        Box::new(io::stdout().lock())
    } else {
        Box::new(File::options().write(true).open(path)?)
    })
}

fn temporary(target: &Path, folder: &Path) -> io::Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(
        std::fs::metadata(target)
            .map_or(std::os::unix::fs::PermissionsExt::from_mode(0o666), |kind| kind.permissions()),
    );
    // The library's own message would name the temporary file, and not the one asked for.
    let file = builder.prefix(TEMPORARY_PREFIX).suffix(TEMPORARY_SUFFIX).tempfile_in(folder);
    file.map_err(|error| cannot_write_in(folder, &error))
}

/// An error's `-` is standard input, unless it is renamed.
fn naming_standard_output(outcome: Result<()>) -> Result<()> {
    outcome.map_err(|mut error| {
        if let Error::Io { path, .. } | Error::Format { path, .. } | Error::Coded { path, .. } = &mut error
            && path == Path::new("-")
        {
            *path = "standard output".into();
        }
        error
    })
}

/// Writes a file beside `path`, and moves it there once it is whole and on disk.
pub fn write_file(path: &Path, write: impl FnOnce(&mut BufWriter<EagerFile<'_>>) -> Result<()>) -> Result<()> {
    let fill = |file: &File| {
        let mut writer = BufWriter::with_capacity(1 << 18, EagerFile::new(file, !is_stream(path)));
        write(&mut writer)?;
        writer.flush().at(path)
    };
    if is_stream(path) {
        let copy = |mut file: File| {
            fill(&file)?;
            file.rewind().and_then(|()| io::copy(&mut file, &mut open_stream(path)?)).map(drop).at(path)
        };
        return naming_standard_output(tempfile::tempfile().at(path).and_then(copy));
    }
    let (target, folder) = resolve(path).at(path)?;
    let file = temporary(&target, &folder).at(path)?;
    fill(file.as_file())?;
    file.as_file().sync_all().and_then(|()| file.persist(target).map(drop).map_err(|error| error.error)).at(path)
}

/// Whether it is the name of a file that [`write_file`] had not finished.
#[cfg(feature = "zarr")]
pub fn is_temporary(name: &str) -> bool {
    name.starts_with(TEMPORARY_PREFIX) && name.ends_with(TEMPORARY_SUFFIX)
}

/// Waits until a folder's list of names is on disk, where the system and its permissions allow that.
#[cfg(feature = "zarr")]
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => Ok(()),
        outcome => outcome,
    }
}

/// Makes a folder and those on the way to it, and waits until they are on disk.
#[cfg(feature = "zarr")]
pub fn make_folders(folder: &Path) -> io::Result<()> {
    let Some(parent) = folder.parent().filter(|_| !folder.is_dir()) else { return Ok(()) };
    make_folders(parent)?;
    // Another thread may be making the same.
    std::fs::create_dir_all(folder)?;
    sync_folder(parent)
}

/// [`write_file`] for bytes that are at hand, at an absolute path. The file's name and the folders on the way are on
/// disk too when it returns.
#[cfg(feature = "zarr")]
pub fn put(path: &Path, bytes: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    make_folders(folder).at(path)?;
    write_file(path, |file| file.write_all(bytes).at(path))?;
    sync_folder(folder).at(path)
}

/// [`put`] for the file that declares a store's contents. It fails only if the file is as it was.
#[cfg(feature = "zarr")]
pub fn commit_file(path: &Path, bytes: &[u8]) -> Result<()> {
    write_file(path, |file| file.write_all(bytes).at(path))?;
    let _ = path.parent().map(sync_folder);
    Ok(())
}

/// As [`write_file`] for a format that needs no seeking, so that a pipe gets it as it is made.
pub fn write_in_order(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    if !is_stream(path) {
        return write_file(path, |file| write(file));
    }
    let mut stream = BufWriter::with_capacity(1 << 18, open_stream(path).at(path)?);
    naming_standard_output(write(&mut stream).and_then(|()| stream.flush().at(path)))
}

/// Checks, before any long work, that `output` can be written and is none of the `inputs`.
pub fn check_output(output: impl AsRef<Path>, inputs: &[impl AsRef<Path>]) -> Result<()> {
    let output = output.as_ref();
    if is_stream(output) {
        return Ok(());
    }
    let (target, folder) = resolve(output).at(output)?;
    let existing = Handle::from_path(output).ok();
    let is_result_or_chart = target.extension().is_some_and(|extension| extension == "npz" || extension == "svg");
    let may_be_of_a_store = existing.is_some() && !is_result_or_chart;
    for input in inputs.iter().map(AsRef::as_ref) {
        // Opening a named pipe here would take its writer from the reader that follows.
        let handle = if input == Path::new("-") {
            Handle::stdin().ok()
        } else {
            input.is_file().then(|| Handle::from_path(input).ok()).flatten()
        };
        let same_name = input != Path::new("-") && resolve(input).is_ok_and(|(input, _)| input == target);
        if same_name || (existing.is_some() && handle == existing) {
            return Err(bad("the output is the same file as an input; choose another name")).at(output);
        }
        if may_be_of_a_store
            && input.is_dir()
            && std::fs::canonicalize(input).is_ok_and(|store| target.starts_with(store))
        {
            return Err(bad("the output would replace a file of an input's store; choose another name")).at(output);
        }
    }
    temporary(&target, &folder).map(drop).at(output)
}
