//! Files that appear whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;
use tempfile::NamedTempFile;

use super::eager::EagerFile;
use crate::error::{At, Error, Result, bad};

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
    builder.prefix(".smln-").suffix(".tmp").tempfile_in(folder).map_err(|error| {
        io::Error::new(error.kind(), format!("cannot write in {}: {}", folder.display(), error.kind()))
    })
}

/// An error's `-` is standard input, unless it is renamed.
fn naming_standard_output(outcome: Result<()>) -> Result<()> {
    outcome.map_err(|mut error| {
        if let Error::Io { path, .. } | Error::Format { path, .. } = &mut error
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

/// [`write_file`] for bytes that are at hand. It makes the folders on the way.
#[cfg(feature = "zarr")]
pub fn put(path: &Path, bytes: &[u8]) -> Result<()> {
    path.parent().map_or(Ok(()), std::fs::create_dir_all).at(path)?;
    write_file(path, |file| file.write_all(bytes).at(path))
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
    }
    temporary(&target, &folder).map(drop).at(output)
}
