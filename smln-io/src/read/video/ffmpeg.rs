//! Any video that ffmpeg decodes, through a pipe.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread::JoinHandle;

use smln_stream::Input;
use tempfile::TempDir;

use super::y4m::video_info;
use crate::error::bad;
use crate::read::sources::pipe::widen;
use crate::read::sources::sequential::{Notes, Sequential};

/// The lines of ffmpeg's complaints that are kept.
const MESSAGE_LINES: usize = 6;
/// ffmpeg ends with status 0 on a file that is cut off, and says so only in words like these.
const SIGNS_OF_DAMAGE: [&str; 5] = ["premature", "partial file", "truncat", "corrupt", "error while decoding"];

/// ffmpeg's names for the formats of video and of plain pictures. It would also make pictures of
/// scientific data, of text and of any bytes named `.bin`, and follow playlists to other files.
const CONTAINERS: &str = "mov,matroska,avi,asf,flv,live_flv,mpeg,mpegts,mpegtsraw,mxf,gxf,nut,ogg,rm,ivf,dv,wtv,swf,amv,bink,smk,\
    cine,ser,r3d,mlv,dhav,yuv4mpegpipe,h261,h263,h264,hevc,vvc,m4v,mpegvideo,vc1,vc1test,av1,obu,avs2,avs3,cavsvideo,dirac,\
    dnxhd,mjpeg,mjpeg_2000,mpjpeg,smjpeg,flic,gif,apng,ico,image2,png_pipe,jpeg_pipe,jpegls_pipe,jpegxl_pipe,jpegxl_anim,\
    j2k_pipe,bmp_pipe,gif_pipe,webp_pipe,tiff_pipe,pbm_pipe,pgm_pipe,ppm_pipe,pam_pipe,pgmyuv_pipe,pcx_pipe,psd_pipe,\
    qoi_pipe,sgi_pipe,sunrast_pipe,dpx_pipe,dds_pipe,xwd_pipe,xpm_pipe,xbm_pipe";
/// The first video stream that is not a cover picture.
const STREAM: &str = "0:V:0";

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

/// A file under a name without `%`, which ffmpeg would take for a pattern of many pictures' names.
struct PlainlyNamedFile {
    path: PathBuf,
    _folder: Option<TempDir>,
}

impl PlainlyNamedFile {
    fn new(path: &Path) -> io::Result<Self> {
        if !path.as_os_str().as_encoded_bytes().contains(&b'%') {
            return Ok(Self { path: path.into(), _folder: None });
        }
        let folder = tempfile::tempdir()?;
        let ending = path.extension().unwrap_or_default().to_string_lossy().replace('%', "");
        let plain = folder.path().join("clip").with_extension(ending);
        #[cfg(unix)]
        std::os::unix::fs::symlink(std::path::absolute(path)?, &plain)?;
        #[cfg(not(unix))]
        std::fs::copy(path, &plain)?;
        Ok(Self { path: plain, _folder: Some(folder) })
    }
}

struct Output {
    ffmpeg: Ffmpeg,
    stdout: ChildStdout,
    notes: Notes,
}

impl Output {
    /// Decodes a clip, with options for reading it and for what to make of it.
    fn start(clip: &PlainlyNamedFile, reading: &[&str], making: &[&str], notes: Notes) -> io::Result<Self> {
        // With the protocol spelled out and no other allowed, a name is never an option or a URL.
        let mut input = OsString::from("file:");
        input.push(&clip.path);
        let mut command = command();
        command.args(["-xerror", "-protocol_whitelist", "file", "-format_whitelist", CONTAINERS]).args(reading);
        command.arg("-i").arg(input).args(["-map", STREAM]).args(making).arg("pipe:1");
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
            if !message.is_empty()
                && let Ok(mut notes) = self.notes.lock()
            {
                notes.push(format!("ffmpeg said: {message}"));
            }
        }
        Ok(count)
    }
}

/// What a clip's first frame tells.
struct Probe {
    /// After rotation.
    width: usize,
    height: usize,
    /// In the one of four formats that loses nothing but alpha.
    pixel_bytes: usize,
    has_alpha: bool,
    rate: (usize, usize),
}

impl Probe {
    /// From the checksum listing of the frame without and with alpha.
    fn parse(listing: &str) -> Option<Self> {
        let pair = |key: &str, separator: char| {
            let (first, second) =
                listing.lines().find_map(|line| line.strip_prefix(key))?.trim().split_once(separator)?;
            first.parse::<usize>().ok().zip(second.parse::<usize>().ok())
        };
        let bytes = |stream: &str| -> Option<usize> {
            listing.lines().find(|line| line.starts_with(stream))?.split(',').nth(4)?.trim().parse().ok()
        };
        let (width, height) = pair("#dimensions 0:", 'x')?;
        let (seconds, frames) = pair("#tb 0:", '/')?;
        let opaque = bytes("0,")?;
        let has_alpha = bytes("1,").is_some_and(|with_alpha| with_alpha > opaque);
        Some(Self {
            width,
            height,
            pixel_bytes: opaque / width.max(1) / height.max(1),
            has_alpha,
            rate: (frames, seconds),
        })
    }

    /// `timing` is the option that says how frames are timed.
    fn of(clip: &PlainlyNamedFile, timing: &str) -> io::Result<Self> {
        let opaque = "format=rgb24|gray|rgb48le|gray16le";
        let with_alpha = format!("{opaque}|rgba|ya8|rgba64le|ya16le");
        let filters = ["-map", STREAM, "-filter:v:0", opaque, "-filter:v:1", &with_alpha];
        let making =
            [&filters[..], &[timing, "passthrough", "-frames:v", "1", "-c:v", "rawvideo", "-f", "framecrc"]].concat();
        let mut listing = String::new();
        let listed = Output::start(clip, &[], &making, Notes::default())?.take(1 << 16).read_to_string(&mut listing);
        let no_frame = || bad("ffmpeg found no video or plain picture in it");
        listed.map_err(|error| if error.to_string().contains("whitelist") { no_frame() } else { error })?;
        Self::parse(&listing).ok_or_else(no_frame)
    }
}

pub fn open(path: &Path) -> io::Result<Input<'static>> {
    let clip = PlainlyNamedFile::new(path)?;
    let notes = Notes::default();
    // Before version 5.1, ffmpeg had another name for that option.
    let (probe, timing) = match Probe::of(&clip, "-fps_mode") {
        Err(error) if error.to_string().contains("fps_mode") => (Probe::of(&clip, "-vsync")?, "-vsync"),
        probe => (probe?, "-fps_mode"),
    };
    let Probe { width, height, pixel_bytes, has_alpha, rate } = probe;
    let (format, channels, deep) = match pixel_bytes {
        1 => ("gray", 1, false),
        2 => ("gray16le", 1, true),
        3 => ("rgb24", 3, false),
        _ => ("rgb48le", 3, true),
    };
    if has_alpha && let Ok(mut notes) = notes.lock() {
        notes
            .push("its pixels can have alpha (transparency), which was dropped; a TIFF or a .npy file keeps it".into());
    }
    let info = video_info(height, width, channels, deep, rate)?;
    let shared = notes.clone();
    // Each frame passes once. A rate for reading replaces the clip's own times, of which two may be equal.
    let making = [timing, "passthrough", "-pix_fmt", format, "-f", "rawvideo"];
    let start = move || Ok(Box::new(Output::start(&clip, &["-r", "25"], &making, shared.clone())?) as _);
    Ok(Input::dense(Sequential::new(path, info, start).with_notes(notes)))
}
