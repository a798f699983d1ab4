//! The paper's video experiment.
//!
//! The paper's height × width × 3 × time array in MATLAB's order lies in memory as (time, channel,
//! width, height) does in C order, so that is the array here, processed height, width, time.

use std::ffi::OsString;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use smln_core::{Maps, Options};
use smln_io::ReadOptions;
use smln_io::internal::{Axis, Panel, save_plot};
use smln_stream::internal::encode_as;
use smln_stream::{Driver, Dtype, Precision, Scalar, Settings, in_precision};

use crate::report::{Table, timed, with_peak};
use crate::setup::{Result, Setup, methods};

/// The paper's ranks, as (height, width, time).
const RANKS: [[usize; 3]; 2] = [[200, 300, 50], [400, 750, 100]];

fn ffmpeg() -> Command {
    let mut command = Command::new("ffmpeg");
    command.args(["-nostdin", "-v", "error"]);
    command
}

fn check(status: std::io::Result<std::process::ExitStatus>) -> Result<()> {
    let status = status.map_err(|error| format!("ffmpeg could not be run: {error}"))?;
    if status.success() { Ok(()) } else { Err(format!("ffmpeg failed ({status})").into()) }
}

/// Writes a PNG with a row for each column's frames. A frame is planar green, blue and red, transposed.
fn save_picture(path: &Path, columns: &[Vec<u8>], [frames, _, width, height]: [usize; 4]) -> Result<()> {
    let filter = format!("transpose=cclock_flip,scale=384:-2,tile={}x{frames}:padding=4", columns.len());
    let mut command = ffmpeg();
    command.args([
        "-f",
        "rawvideo",
        "-pix_fmt",
        "gbrp",
        "-s",
        &format!("{height}x{width}"),
        "-i",
        "pipe:0",
        "-vf",
        &filter,
    ]);
    let mut child = command
        .args(["-c:v", "png", "-f", "image2pipe", "pipe:1"])
        .stdin(Stdio::piped())
        .stdout(File::create(path)?)
        .spawn()?;
    if let Some(mut stdin) = child.stdin.take() {
        let size = 3 * width * height;
        for frame in 0..frames {
            for column in columns {
                stdin.write_all(&column[frame * size..][..size])?;
            }
        }
    }
    check(child.wait())
}

/// The paper's methods, adaptive maps, and last one pass to the least of their errors, which has no ranks.
fn entrants(ranks: [usize; 4]) -> Vec<(&'static str, Option<Options>)> {
    let options = Options::new(ranks).skip([1]);
    let in_papers_order = options.clone().oversample(ranks.map(|rank| rank / 2)).order([3, 2, 0]);
    let mut entrants = methods(in_papers_order).map(|(name, options)| (name, Some(options))).to_vec();
    entrants.push(("adaptive maps", Some(options.maps(Maps::Adaptive))));
    entrants.push(("that error as a tolerance", None));
    entrants
}

pub fn run(setup: &Setup, clip: &Path, precision: Precision) -> Result<()> {
    let shrink = if setup.full { 1 } else { 5 };
    let shape @ [frames, _, width, height] = [200 / shrink, 3, 1920 / shrink, 1080 / shrink];
    let mut raw = tempfile::NamedTempFile::new()?;
    let mut name = OsString::from("file:");
    name.push(clip);
    let mut command = ffmpeg();
    command.args(["-stream_loop", "-1", "-protocol_whitelist", "file", "-i"]).arg(name).args([
        "-frames:v",
        &frames.to_string(),
        "-vf",
    ]);
    command.arg(format!("scale={width}:{height},format=gbrp,transpose=cclock_flip")).args(["-f", "rawvideo", "pipe:1"]);
    check(command.stdout(raw.reopen()?).status())?;
    let mut options = ReadOptions::default();
    options.shape = Some(shape.map(Some).into());
    options.encoding = Some(Dtype::Uint8.into());
    let mut input = smln_io::open(&[raw.path()], &options)?;
    let mut driver = Driver::with_backend(setup.backend.clone());

    let shown = vec![0, frames / 4, frames / 2];
    let mut original = vec![0; shown.len() * 3 * width * height];
    for (frame, bytes) in shown.iter().zip(original.chunks_mut(3 * width * height)) {
        raw.seek(SeekFrom::Start((frame * bytes.len()) as u64))?;
        raw.read_exact(bytes)?;
    }
    let mut table = Table::new(
        setup,
        &format!("video-{precision}"),
        "ranks,method,seconds,peak_mib,sketch_gflop,error,psnr,numbers",
    )?;
    let mut panels = Vec::new();
    let mut by_frame = String::from("ranks,method,frame,psnr\n");
    for [rows, columns, times] in RANKS.map(|ranks| ranks.map(|rank| rank / shrink)) {
        let label = format!("{rows}x{columns}x3x{times}");
        let ranks = [times, 3, columns, rows];
        let mut lines = Vec::new();
        let mut pictures = vec![original.clone()];
        let mut least_error = 1.0_f64;
        for (method, options) in entrants(ranks) {
            let settings = match options {
                Some(options) => Settings::new(options),
                None => Settings::new(Options::default().skip([1])).tolerance(least_error).passes(1),
            };
            let ((result, seconds), peak) =
                with_peak(|| timed(|| driver.compress(&mut input, settings.precision(precision))));
            let mut picture = Vec::new();
            let (measured, flops, numbers) = in_precision!(result?, |result| {
                let indices = [shown.clone(), (0..3).collect(), (0..width).collect(), (0..height).collect()];
                encode_as(
                    Dtype::Uint8,
                    result.reconstruct_at(&*Scalar::ops(&setup.backend), &indices)?.data(),
                    &mut picture,
                );
                (
                    driver.measure(&mut input, &result, None)?,
                    result.report().plan.as_ref().map_or(0.0, |plan| plan.flops()),
                    result.tucker().stored_numbers(),
                )
            });
            least_error = least_error.min(measured.error);
            table.row(format!(
                "{label},{method},{seconds:.2},{peak:.0},{:.0},{:.4},{:.2},{numbers}",
                flops / 1e9,
                measured.error,
                measured.psnr
            ))?;
            let psnr: Vec<_> =
                measured.frame_psnr.iter().flatten().enumerate().map(|(frame, &psnr)| (frame as f64, psnr)).collect();
            by_frame.extend(psnr.iter().map(|(frame, psnr)| format!("{label},{method},{frame},{psnr:.3}\n")));
            lines.push((method.to_string(), psnr));
            pictures.push(picture);
        }
        save_picture(
            &setup.out.join(format!("video-{precision}-{label}.png")),
            &pictures,
            [shown.len(), 3, width, height],
        )?;
        panels.push(Panel {
            title: format!("Rank {label}"),
            x: Axis::linear("frame"),
            y: Axis::linear("PSNR, dB"),
            lines,
        });
    }
    std::fs::write(setup.out.join(format!("video-{precision}-psnr.csv")), by_frame)?;
    Ok(save_plot(&setup.out.join(format!("video-{precision}.svg")), &panels)?)
}
