//! Frames out: `.y4m` natively, and video and PNG through ffmpeg.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use smln_stream::Dtype;
use smln_stream::internal::encode_as;
use y4m::{Colorspace, Ratio};

use super::format::Format;
use super::part::Part;
use super::ranged::Ranged;
use crate::error::{At, Error, Result, bad};
use crate::files::atomic::{is_stream, resolve, write_in_order};
use crate::read::video::ffmpeg::{Ffmpeg, command};
use crate::read::video::y4m::{BLUE, RED, video_info};

struct Clip {
    frames: usize,
    height: usize,
    width: usize,
    channels: usize,
    /// Whether white is 65535, not 255.
    deep: bool,
    rate: (u32, u32),
}

impl Clip {
    fn is_grey(&self) -> bool {
        self.channels == 1
    }

    fn of(part: &Part<'_>) -> io::Result<Self> {
        let source = part.values.labels();
        let shape = part.shape(false);
        let all = part.shape(true);
        let [frames, height, width, channels] = match (&shape[..], &all[..]) {
            (_, &[frames, height, width, channels @ (1 | 3)]) if source.frame_rate.is_some() => {
                [frames, height, width, channels]
            }
            (&[frames, height, width, channels @ (1 | 3)], _) => [frames, height, width, channels],
            (&[height, width, 3], _) => [1, height, width, 3],
            (&[frames, height, width], _) => [frames, height, width, 1],
            (&[height, width], _) => [1, height, width, 1],
            _ => {
                return Err(bad(format!(
                    "shape {shape:?} is not video, which is (time, height, width) with or without 1 or 3 channels"
                )));
            }
        };
        video_info(height, width, channels, false, (1, 1))?;
        if frames == 0 {
            return Err(bad("the slice has no frames"));
        }
        let deep = source.peak.map_or(source.dtype == Some(Dtype::Uint16), |peak| peak > 255.0);
        Ok(Self { frames, height, width, channels, deep, rate: source.frame_rate.unwrap_or((25, 1)) })
    }

    fn dtype(&self) -> Dtype {
        if self.deep { Dtype::Uint16 } else { Dtype::Uint8 }
    }
}

/// Full-resolution chroma, in 8 bits or 12.
fn write_y4m(path: &Path, part: &Part<'_>, clip: &Clip, target: &mut dyn Write) -> Result<()> {
    let fault = |error| match error {
        y4m::Error::IoError(error) => error,
        other => bad(other),
    };
    let colorspace = match (clip.is_grey(), clip.deep) {
        (true, false) => Colorspace::Cmono,
        (true, true) => Colorspace::Cmono12,
        (false, false) => Colorspace::C444,
        (false, true) => Colorspace::C444p12,
    };
    let encoder = y4m::encode(clip.width, clip.height, Ratio::new(clip.rate.0 as usize, clip.rate.1 as usize));
    let mut encoder = encoder.with_colorspace(colorspace).write_header(target).map_err(fault).at(path)?;
    let white = if clip.deep { 65_535.0 } else { 255.0 };
    let step = if clip.deep { 16.0 } else { 1.0 };
    let entries = clip.height * clip.width * clip.channels;
    let unit = |value: &f32| if value.is_nan() { 0.0 } else { (value / white).clamp(0.0, 1.0) };
    part.for_each_slice(entries, &mut |frame| {
        let mut planes = [Vec::new(), Vec::new(), Vec::new()];
        for pixel in frame.chunks(clip.channels) {
            let [red, green, blue] = pixel else {
                planes[0].push(unit(&pixel[0]) * (256.0 * step - 1.0));
                continue;
            };
            let luma = RED * unit(red) + (1.0 - RED - BLUE) * unit(green) + BLUE * unit(blue);
            planes[0].push((16.0 + 219.0 * luma) * step);
            planes[1].push((128.0 + 112.0 / (1.0 - BLUE) * (unit(blue) - luma)) * step);
            planes[2].push((128.0 + 112.0 / (1.0 - RED) * (unit(red) - luma)) * step);
        }
        let mut bytes = [Vec::new(), Vec::new(), Vec::new()];
        for (plane, bytes) in planes.iter().zip(&mut bytes) {
            encode_as(clip.dtype(), plane, bytes);
        }
        encoder.write_frame(&y4m::Frame::new([&bytes[0], &bytes[1], &bytes[2]], None)).map_err(fault).at(path)
    })
}

/// A frame's file: the name with its `%d` or `%04d` filled in, if it has one.
fn frame_path(pattern: &Path, frame: usize) -> Option<PathBuf> {
    let name = pattern.file_name()?.to_str()?;
    name.match_indices('%').find_map(|(at, _)| {
        let (digits, rest) = name[at + 1..].split_once('d')?;
        let width = if digits.is_empty() { 0 } else { digits.parse::<u8>().ok()?.into() };
        Some(pattern.with_file_name(format!("{}{frame:0width$}{rest}", &name[..at])))
    })
}

/// ffmpeg writes under fixed names in a folder of its own, so it never sees the user's.
fn write_through_ffmpeg(path: &Path, format: Format, part: &Part<'_>, clip: &Clip) -> Result<()> {
    let extension = path
        .extension()
        .and_then(|extension| extension.to_str())
        .filter(|extension| extension.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    let name = match (format, extension) {
        _ if is_stream(path) => Err(bad("only .npy, raw and .y4m output can go to a pipe")),
        (Format::Png, _) if clip.frames > 1 && frame_path(path, 0).is_none() => Err(bad(format!(
            "{} frames need a name with a number in it, such as frame-%04d.png; or pick one with --slice",
            clip.frames
        ))),
        (Format::Png, _) => Ok("%d.png".into()),
        (_, Some(extension)) => Ok(format!("clip.{extension}")),
        _ => Err(bad("a video's name needs an extension, such as .mp4")),
    }
    .at(path)?;
    let (target, folder) = resolve(path).at(path)?;
    let scratch = tempfile::Builder::new().prefix(".smln-").tempdir_in(folder).at(path)?;
    let pixels = match (clip.is_grey(), clip.deep) {
        (true, false) => "gray",
        (true, true) => "gray16le",
        (false, false) => "rgb24",
        (false, true) => "rgb48le",
    };
    let size = format!("{}x{}", clip.width, clip.height);
    let rate = format!("{}/{}", clip.rate.0, clip.rate.1);
    let mut command = command();
    command.args(["-f", "rawvideo", "-pix_fmt", pixels, "-video_size", &size, "-framerate", &rate, "-i", "pipe:0"]);
    if format == Format::Png {
        command.args(["-start_number", "0"]);
    } else if clip.width.is_multiple_of(2) && clip.height.is_multiple_of(2) && extension != Some("gif") {
        // Players expect halved chroma, which odd sizes cannot have.
        command.args(["-pix_fmt", if clip.deep { "yuv420p10le" } else { "yuv420p" }]);
    }
    let mut ffmpeg = Ffmpeg::start(command.arg(&name).current_dir(&scratch).stdin(Stdio::piped())).at(path)?;
    let written =
        ffmpeg.child.stdin.take().map_or(Ok(()), |mut stdin| part.write_in_order(path, clip.dtype(), &mut stdin));
    if let Err(Error::Stream(error)) = written {
        return Err(error.into());
    }
    // If ffmpeg failed, its own message says more than a broken pipe does.
    ffmpeg.finish().at(path).and(written)?;
    if format == Format::Video {
        return std::fs::rename(scratch.path().join(name), target).at(path);
    }
    let place = |frame| {
        std::fs::rename(
            scratch.path().join(format!("{frame}.png")),
            frame_path(path, frame).unwrap_or_else(|| target.clone()),
        )
    };
    (0..clip.frames).try_for_each(place).at(path)
}

pub(super) fn write(path: &Path, format: Format, part: &Part<'_>) -> Result<()> {
    let clip = Clip::of(part).at(path)?;
    let ranged = Ranged::new(part.values, if clip.deep { 65_535.0 } else { 255.0 });
    let part = &Part { values: &ranged, picks: part.picks.clone(), monitor: part.monitor };
    if format == Format::Y4m {
        write_in_order(path, |target| write_y4m(path, part, &clip, target))?;
    } else {
        write_through_ffmpeg(path, format, part, &clip)?;
    }
    if let Some(note) = ranged.note() {
        part.monitor.note(&note);
    }
    Ok(())
}
