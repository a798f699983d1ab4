//! Faults of files, each with the file's name.

use std::fmt::Display;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

/// A file that cannot be read or written. Existing files stay as they were.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant and fields")]
pub enum Error {
    /// The system refused.
    #[error("{}: {cause}", name(.path))]
    Io { path: PathBuf, cause: io::Error },
    /// The contents are wrong, or not what can be compressed.
    #[error("{}: {message}", name(.path))]
    Format { path: PathBuf, message: String },
    /// Its coded bytes are damaged, or newer than this smln.
    #[error("{}: {message}", name(.path))]
    Coded { path: PathBuf, message: String, cause: smln_codec::Error },
    #[error(transparent)]
    Stream(#[from] smln_stream::Error),
}

/// The result of an operation on files.
pub type Result<T> = std::result::Result<T, Error>;

fn name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

impl From<smln_core::Error> for Error {
    fn from(error: smln_core::Error) -> Self {
        Self::Stream(error.into())
    }
}

impl From<smln_codec::Error> for Error {
    fn from(error: smln_codec::Error) -> Self {
        Self::Stream(error.into())
    }
}

impl From<Error> for smln_stream::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Stream(error) => error,
            other => Self::Source(Box::new(other)),
        }
    }
}

/// A fault in a file's contents. Parsers work with `io::Result`, and [`At::at`] adds the name.
pub fn bad(message: impl Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.to_string())
}

/// The coder's own error, on its way through a parser.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
struct CodedFault {
    message: String,
    cause: smln_codec::Error,
}

/// The same for coded bytes, whose kind of fault is kept.
pub fn bad_code(cause: smln_codec::Error) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, CodedFault { message: cause.to_string(), cause })
}

/// Says where in a file a fault lies.
#[cfg(feature = "zarr")]
pub fn bad_in(place: &str, fault: io::Error) -> io::Error {
    let message = format!("{place}: {fault}");
    match fault.downcast() {
        Ok(CodedFault { cause, .. }) => io::Error::new(io::ErrorKind::InvalidData, CodedFault { message, cause }),
        Err(_) => bad(message),
    }
}

/// The same for a Zarr store.
#[cfg(feature = "zarr")]
pub fn broken_store(error: impl Display) -> io::Error {
    bad(format!("the Zarr store is corrupt or uses a feature that is not read: {error}"))
}

/// Names the folder that a new file was refused in, and not that file, whose name is ours.
pub fn cannot_write_in(folder: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write in {}: {}", folder.display(), error.kind()))
}

/// Where a store lies for a moment while it is replaced, on a system that cannot exchange two folders.
pub fn set_aside_name(store: &Path) -> PathBuf {
    let mut name = store.file_name().unwrap_or_default().to_owned();
    name.push(".smln-replaced");
    store.with_file_name(name)
}

/// Names the file that an error is about.
pub trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        let path = || path.to_owned();
        self.map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => Error::Format { path: path(), message: "the file is cut off".into() },
            io::ErrorKind::InvalidData => match cause.downcast() {
                Ok(CodedFault { message, cause }) => Error::Coded { path: path(), message, cause },
                Err(cause) => Error::Format { path: path(), message: cause.to_string() },
            },
            io::ErrorKind::InvalidInput if cause.raw_os_error().is_none() => {
                Error::Format { path: path(), message: format!("the file is corrupt: {cause}") }
            }
            io::ErrorKind::NotFound if set_aside_name(&path()).is_dir() => {
                let aside = set_aside_name(&path());
                let message =
                    format!("replacing it was cut short; the old store is {}, so rename that", aside.display());
                Error::Format { path: path(), message }
            }
            _ => Error::Io { path: path(), cause },
        })
    }
}

static GUARDS: AtomicUsize = AtomicUsize::new(0);

/// Whether a panic now would be turned into an error, so that a panic hook need not print it.
pub fn is_guarded() -> bool {
    GUARDS.load(Ordering::Relaxed) > 0
}

/// Runs another crate's decoder, for which a panic means a corrupt file.
pub fn guarded<T>(decode: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    GUARDS.fetch_add(1, Ordering::Relaxed);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    GUARDS.fetch_sub(1, Ordering::Relaxed);
    outcome.unwrap_or_else(|_| Err(bad("the file is corrupt: its decoder gave up")))
}
