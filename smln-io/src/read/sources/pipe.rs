//! An array on a pipe. A thread does the blocking reads, so that an interruption or a slow producer
//! never holds up the slices that have arrived.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel, sync_channel};
use std::time::{Duration, Instant};

use smln_stream::{Error, Filled, Info, Region, Source};

use super::raw::data_bytes;
use super::sequential::Bytes;
use crate::error::{At, bad};

const CHUNK: usize = 1 << 20;
const POLL: Duration = Duration::from_millis(50);
/// How long whole slices wait for a block to fill.
const PATIENCE: Duration = Duration::from_secs(1);

/// Widens a pipe's buffer where the system allows it, which saves most of its context switches.
#[cfg(target_os = "linux")]
pub fn widen(pipe: &impl std::os::fd::AsRawFd) {
    // SAFETY: the descriptor is open, and the call fails harmlessly on anything but a pipe.
    unsafe { libc::fcntl(pipe.as_raw_fd(), libc::F_SETPIPE_SZ, CHUNK as libc::c_int) };
}

#[cfg(not(target_os = "linux"))]
pub fn widen<P>(_: &P) {}

pub struct Pipe {
    path: PathBuf,
    info: Info,
    arriving: Receiver<io::Result<(Vec<u8>, usize)>>,
    spent: Sender<Vec<u8>>,
    /// The latest chunk, and the part of it that is not delivered yet.
    held: (Vec<u8>, std::ops::Range<usize>),
    /// The start of a slice that an early return left over.
    carried: Vec<u8>,
    delivered: u64,
    stop: Option<Arc<AtomicBool>>,
    /// After a stop: the most bytes to deliver in all, and when it was noticed.
    backlog: Option<(u64, Instant)>,
}

impl Pipe {
    /// Once `stop` is set, the stream ends.
    pub fn new(path: &Path, mut info: Info, mut reader: Bytes, stop: Option<Arc<AtomicBool>>) -> Self {
        let (arrived, arriving) = sync_channel(2);
        let (spent, reusable) = channel();
        std::thread::spawn(move || {
            loop {
                let mut chunk = reusable.try_recv().unwrap_or_else(|_| vec![0; CHUNK]);
                match reader.read(&mut chunk) {
                    Ok(0) => return,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    outcome => {
                        let failed = outcome.is_err();
                        if arrived.send(outcome.map(|count| (chunk, count))).is_err() || failed {
                            return;
                        }
                    }
                }
            }
        });
        info.rereadable = false;
        Self {
            path: path.into(),
            info,
            arriving,
            spent,
            held: (Vec::new(), 0..0),
            carried: Vec::new(),
            delivered: 0,
            stop,
            backlog: None,
        }
    }

    fn is_stopped(&self) -> bool {
        self.stop.as_ref().is_some_and(|stop| stop.load(Ordering::Relaxed))
    }

    /// Waits a moment for more bytes; false at the end of the stream.
    fn refill(&mut self) -> io::Result<bool> {
        match self.arriving.recv_timeout(POLL) {
            Ok(chunk) => chunk.map(|chunk| self.hold(chunk)).map(|()| true),
            Err(RecvTimeoutError::Timeout) => Ok(!self.is_stopped()),
            Err(RecvTimeoutError::Disconnected) => Ok(false),
        }
    }

    /// After a stop, whether bytes that had arrived before it may still be waiting.
    fn has_backlog(&mut self) -> io::Result<bool> {
        // The chunk that is held, two that are queued, one that is being read, and the pipe's own buffer.
        let (limit, since) = *self.backlog.get_or_insert((self.delivered + 5 * CHUNK as u64, Instant::now()));
        let is_recent = self.delivered < limit && since.elapsed() < 5 * PATIENCE;
        Ok(is_recent && (!self.held.1.is_empty() || self.take_arrived()?))
    }

    /// Takes the next chunk if it is there, or comes at once.
    fn take_arrived(&mut self) -> io::Result<bool> {
        let Ok(chunk) = self.arriving.recv_timeout(Duration::from_millis(2)) else { return Ok(false) };
        chunk.map(|chunk| self.hold(chunk)).map(|()| true)
    }

    fn hold(&mut self, (chunk, count): (Vec<u8>, usize)) {
        let (old, _) = std::mem::replace(&mut self.held, (chunk, 0..count));
        // The reader may have ended, and then has no use for it.
        let _ = (!old.is_empty()).then(|| self.spent.send(old));
    }

    fn fill(&mut self, bytes: &mut [u8]) -> io::Result<Filled> {
        let started = Instant::now();
        let slice = self.info.slice_bytes();
        let grows = self.info.shape.growing_axis().is_some();
        let mut filled = self.carried.len();
        bytes[..filled].copy_from_slice(&std::mem::take(&mut self.carried));
        while filled < bytes.len() {
            let count = self.held.1.len().min(bytes.len() - filled);
            bytes[filled..filled + count].copy_from_slice(&self.held.0[self.held.1.start..][..count]);
            filled += count;
            self.held.1.start += count;
            if filled < bytes.len() && !self.refill()? {
                return Ok(Filled::Ended(filled));
            }
            if grows && filled >= slice && filled < bytes.len() && started.elapsed() > PATIENCE {
                self.carried = bytes[filled / slice * slice..filled].to_vec();
                return Ok(Filled::SoFar(filled / slice * slice));
            }
        }
        Ok(Filled::All)
    }

    /// Checks that a stream of fixed shape has exactly its size.
    fn check_size(&mut self, filled: Filled) -> io::Result<()> {
        let needed = data_bytes(&self.info)?;
        let mut found = self.delivered + self.held.1.len() as u64;
        if filled == Filled::All && self.delivered < needed {
            return Ok(());
        }
        // An endless excess is not waited for.
        while filled == Filled::All && found < needed.saturating_mul(16) {
            self.held.1 = 0..0;
            if !self.refill()? {
                break;
            }
            found += self.held.1.len() as u64;
        }
        let shape = self.info.shape.lens();
        let dtype = self.info.encoding.dtype;
        let more = found >= needed.saturating_mul(16);
        let found_text = if more { format!("at least {found}") } else { found.to_string() };
        let cut = if found < needed { "the stream is cut off: " } else { "" };
        if found == needed {
            Ok(())
        } else {
            Err(bad(format!("{cut}shape {shape:?} of {dtype} takes {needed} bytes, and {found_text} arrived")))
        }
    }
}

impl Source for Pipe {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, _: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let grows = self.info.shape.growing_axis().is_some();
        // An interruption takes effect between slices, unless the producer has stopped too.
        if self.is_stopped()
            && grows
            && self.delivered > 0
            && self.delivered.is_multiple_of(self.info.slice_bytes() as u64)
            && !self.has_backlog().at(&self.path)?
        {
            return Ok(Filled::Ended(0));
        }
        let filled = self.fill(bytes).at(&self.path)?;
        if self.is_stopped() && !grows {
            return Err(Error::Interrupted);
        }
        self.delivered +=
            if let Filled::SoFar(count) | Filled::Ended(count) = filled { count } else { bytes.len() } as u64;
        if !grows {
            self.check_size(filled).at(&self.path)?;
        }
        Ok(filled)
    }
}
