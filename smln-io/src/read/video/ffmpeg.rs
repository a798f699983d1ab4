//! Any video that ffmpeg decodes, through a pipe.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread::JoinHandle;

use smln_stream::Input;

use super::y4m::video_info;
use crate::error::bad;
use crate::read::sources::pipe::widen;
use crate::read::sources::sequential::{Notes, Sequential};

/// The lines of ffmpeg's complaints that are kept.
const MESSAGE_LINES: usize = 6;
/// ffmpeg ends with status 0 on a file that is cut off, and says so only in words like these.
const SIGNS_OF_DAMAGE: [&str; 5] = ["premature", "partial file", "truncat", "corrupt", "error while decoding"];

/// A running ffmpeg, which is stopped if it is dropped.
pub struct Ffmpeg {
    pub child: Child,
    complaints: Option<JoinHandle<Vec<String>>>,
}

/// The start of a command line.
pub fn command() -> Command {
    let mut command = Command::new("ffmpeg");
    command
        .args(["-nostdin", "-hide_banner", "-v", "error"])
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    command
}

impl Ffmpeg {
    pub fn start(command: &mut Command) -> io::Result<Self> {
        let mut child = command.spawn().map_err(|error| {
            io::Error::other(format!("video needs ffmpeg on the PATH, and it could not be run: {error}"))
        })?;
        let complaints = child.stderr.take().map(|stderr| {
            std::thread::spawn(move || {
                let lines = BufReader::new(stderr).split(b'\n').map_while(Result::ok).enumerate();
                lines
                    .filter(|line| line.0 < MESSAGE_LINES)
                    .map(|line| String::from_utf8_lossy(line.1.trim_ascii()).into_owned())
                    .collect()
            })
        });
        Ok(Self { child, complaints })
    }

    /// Waits for the end, and returns what it complained of without failing.
    pub fn finish(&mut self) -> io::Result<String> {
        let status = self.child.wait()?;
        let message = self.complaints.take().and_then(|thread| thread.join().ok()).unwrap_or_default().join("; ");
        let damaged = SIGNS_OF_DAMAGE.iter().any(|sign| message.to_lowercase().contains(sign));
        match (status.success(), damaged) {
            (true, false) => Ok(message),
            (true, true) => Err(bad(format!("ffmpeg found the file cut off or corrupt: {message}"))),
            (false, _) => Err(bad(format!("ffmpeg failed ({status}): {message}"))),
        }
    }
}

impl Drop for Ffmpeg {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

struct Output {
    ffmpeg: Ffmpeg,
    stdout: ChildStdout,
    notes: Notes,
}

impl Output {
    /// Decodes the first video stream that is not a cover picture.
    fn start(path: &Path, arguments: &[&str], notes: Notes) -> io::Result<Self> {
        // With the protocol spelled out and no other allowed, a name is never an option or a URL.
        let mut input = OsString::from("file:");
        input.push(path);
        let mut command = command();
        command
            .args(["-xerror", "-protocol_whitelist", "file", "-i"])
            .arg(input)
            .args(["-map", "0:V:0"])
            .args(arguments)
            .arg("pipe:1");
        let mut ffmpeg = Ffmpeg::start(command.stdout(Stdio::piped()))?;
        let stdout = ffmpeg.child.stdout.take().ok_or_else(|| io::Error::other("ffmpeg has no output"))?;
        widen(&stdout);
        Ok(Self { ffmpeg, stdout, notes })
    }
}

impl Read for Output {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stdout.read(buffer)?;
        if count == 0 && !buffer.is_empty() {
            let message = self.ffmpeg.finish()?;
            if let (false, Ok(mut notes)) = (message.is_empty(), self.notes.lock()) {
                notes.push(format!("ffmpeg said: {message}"));
            }
        }
        Ok(count)
    }
}

/// From the checksum listing of one frame: its width, height and bytes, and the frame rate.
fn parse_probe(listing: &str) -> Option<(usize, usize, usize, (usize, usize))> {
    let pair = |key: &str, separator: char| {
        let (first, second) = listing.lines().find_map(|line| line.strip_prefix(key))?.trim().split_once(separator)?;
        first.parse().ok().zip(second.parse().ok())
    };
    let ((width, height), (seconds, frames)) = (pair("#dimensions 0:", 'x')?, pair("#tb 0:", '/')?);
    let bytes = listing.lines().find(|line| !line.starts_with('#'))?.split(',').nth(4)?.trim().parse().ok()?;
    Some((width, height, bytes, (frames, seconds)))
}

pub fn open(path: &Path) -> io::Result<Input<'static>> {
    // One decoded frame tells the size after rotation, and which of four formats loses nothing.
    let command = ["-frames:v", "1", "-vf", "format=rgb24|gray|rgb48le|gray16le", "-c:v", "rawvideo", "-f", "framecrc"];
    let (mut listing, notes) = (String::new(), Notes::default());
    Output::start(path, &command, Notes::default())?.take(1 << 16).read_to_string(&mut listing)?;
    let (width, height, bytes, rate) = parse_probe(&listing).ok_or_else(|| bad("ffmpeg found no video frame in it"))?;
    let (format, channels, deep) = match bytes / width.max(1) / height.max(1) {
        1 => ("gray", 1, false),
        2 => ("gray16le", 1, true),
        3 => ("rgb24", 3, false),
        _ => ("rgb48le", 3, true),
    };
    let (info, own, shared) = (video_info(height, width, channels, deep, rate)?, path.to_owned(), notes.clone());
    let start =
        move || Ok(Box::new(Output::start(&own, &["-pix_fmt", format, "-f", "rawvideo"], shared.clone())?) as _);
    Ok(Input::dense(Sequential::new(path, info, start).with_notes(notes)))
}
