//! A pass under way, in a sketch file.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use smln_stream::internal::{Checkpoints, Identity, Position};
use smln_stream::{AnySketch, Backend, ByPrecision, Sketch, in_precision};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::atomic::resolve;
use super::sketch::{Progress, read_sketch, write_sketch};
use crate::error::{At, Result, bad};
use crate::read::options::ReadOptions;

/// A file's contents are sampled in this many places, this many bytes in each.
const SAMPLED_PLACES: u64 = 64;
const SAMPLE_BYTES: u64 = 1 << 14;
/// The first save comes soon. Later ones take at most a twentieth of the time.
const FIRST_WAIT: Duration = Duration::from_millis(250);
const SHORTEST_WAIT: Duration = Duration::from_secs(1);
const WAIT_PER_SAVE: u32 = 20;

/// Digests the size, the time of change and samples of a file, or of every file in a folder.
/// Reading all of it again would take as long as starting over. A pipe is checked by the driver.
fn digest_path(path: &Path, digest: &mut Xxh3, sampled: bool) -> io::Result<()> {
    if path == Path::new("-") {
        return Ok(());
    }
    let kind = std::fs::metadata(path)?;
    if kind.is_dir() {
        let mut names = std::fs::read_dir(path)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
        names.sort_unstable();
        for name in names {
            digest.update(name.as_encoded_bytes());
            digest_path(&path.join(name), digest, false)?;
        }
    } else if kind.is_file() {
        let changed = kind.modified()?.duration_since(std::time::UNIX_EPOCH).unwrap_or_default();
        digest.update(format!("{} {}", kind.len(), changed.as_nanos()).as_bytes());
        let mut file = File::open(path)?;
        let mut bytes = Vec::new();
        for sample in 0..if sampled { SAMPLED_PLACES } else { 0 } {
            let room = u128::from(kind.len().saturating_sub(SAMPLE_BYTES));
            file.seek(SeekFrom::Start((room * u128::from(sample) / u128::from(SAMPLED_PLACES - 1)) as u64))?;
            (&mut file).take(SAMPLE_BYTES).read_to_end(&mut bytes)?;
        }
        digest.update(&bytes);
    }
    Ok(())
}

/// The options that choose the values. The driver adds the shape and the encoding that they come to.
fn reading_identity(options: &ReadOptions) -> Identity {
    let mut identity = Identity::default();
    identity.add("variable", &options.variable);
    identity.add("offset", [options.offset]);
    identity.add("join", [options.join]);
    identity.add("index base", options.index_base);
    // Inputs that differ in their encodings reach the driver decoded.
    identity.add("unpack", options.unpack.then_some(true).into_iter().chain(options.no_unpack.then_some(false)));
    identity.add_floats("fill value", options.fill_value);
    identity
}

/// Keeps a [`Driver`](smln_stream::Driver)'s first pass in a file, which is a sketch like any other.
pub struct CheckpointFile {
    path: PathBuf,
    backend: Arc<dyn Backend>,
    input: String,
    /// How the inputs are read, and once it is known, the digest of all settings.
    settings: String,
    interval: Option<Duration>,
    due: Instant,
}

impl CheckpointFile {
    /// A checkpoint at `path` for these inputs as they are now.
    ///
    /// # Errors
    /// If an input cannot be read.
    pub fn new(
        path: impl Into<PathBuf>,
        inputs: &[impl AsRef<Path>],
        options: &ReadOptions,
        backend: Arc<dyn Backend>,
    ) -> Result<Self> {
        let mut digest = Xxh3::new();
        for input in inputs {
            let input = input.as_ref();
            digest_path(input, &mut digest, true).at(input)?;
        }
        let input = format!("{:016x}", digest.digest());
        let settings = reading_identity(options).text().into();
        Ok(Self { path: path.into(), backend, input, settings, interval: None, due: Instant::now() + FIRST_WAIT })
    }

    /// Saves at this interval. By default it saves every second, or less often if that would take over 5% of the time.
    pub fn every(self, interval: Duration) -> Self {
        Self { interval: Some(interval), due: Instant::now() + interval, ..self }
    }

    /// One fixed name, so that kills during saves leave one stray file at most.
    fn partial(&self) -> io::Result<(PathBuf, PathBuf)> {
        let (target, _) = resolve(&self.path)?;
        Ok((target.with_added_extension("partial"), target))
    }

    /// Deletes the checkpoint, once the result is safe.
    ///
    /// # Errors
    /// If the file is there and cannot be deleted.
    pub fn remove(self) -> Result<()> {
        let absent_is_fine =
            |error: io::Error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) };
        let (partial, target) = self.partial().at(&self.path)?;
        [partial, target].iter().try_for_each(|path| std::fs::remove_file(path).or_else(absent_is_fine)).at(&self.path)
    }
}

impl Checkpoints for CheckpointFile {
    fn load(&mut self, settings: &str) -> smln_stream::Result<Option<(AnySketch, Position)>> {
        self.settings = format!("{:016x}", xxh3_64(format!("{} {settings}", self.settings).as_bytes()));
        let file = match File::open(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => file.at(&self.path)?,
        };
        let fault = match read_sketch(&self.path, &mut BufReader::new(file), &self.backend, Some(u64::MAX))? {
            (_, None) => "it is a finished sketch, not a checkpoint",
            (_, Some(saved)) if saved.input != self.input => "the input changed since this checkpoint was saved",
            (_, Some(saved)) if saved.settings != self.settings => {
                "the settings changed since this checkpoint was saved"
            }
            (sketch, Some(saved)) => return Ok(Some((sketch, saved.position))),
        };
        Ok(Err(bad(format!("{fault}; delete it or name another to start over"))).at(&self.path)?)
    }

    fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }

    fn save(
        &mut self,
        sketch: ByPrecision<&Sketch<f32>, &Sketch<f64>>,
        position: &Position,
    ) -> smln_stream::Result<()> {
        let started = Instant::now();
        let (partial, target) = self.partial().at(&self.path)?;
        let progress =
            Progress { input: self.input.clone(), settings: self.settings.clone(), position: position.clone() };
        let write = || {
            let mut file = BufWriter::with_capacity(1 << 18, File::create(&partial)?);
            in_precision!(sketch, |sketch| write_sketch(&mut file, sketch, Some(progress)))?;
            file.flush()?;
            file.get_ref().sync_all()?;
            std::fs::rename(&partial, target)
        };
        // The first error is the one to report.
        write().inspect_err(|_| drop(std::fs::remove_file(&partial))).at(&self.path)?;
        self.due = Instant::now() + self.interval.unwrap_or((started.elapsed() * WAIT_PER_SAVE).max(SHORTEST_WAIT));
        Ok(())
    }
}
