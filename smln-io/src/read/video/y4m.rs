//! YUV4MPEG2, decoded to RGB by BT.601 as ffmpeg does for a clip that names no matrix.

use std::io::{self, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use smln_core::Shape;
use smln_stream::internal::encode_as;
use smln_stream::{Dtype, Encoding, Info};
use y4m::{Colorspace, Decoder};

use crate::error::{bad, guarded};
use crate::read::sources::sequential::Bytes;

pub const MAGIC: &[u8] = b"YUV4MPEG2 ";
const LONGEST_HEADER: usize = 1024;
/// The most pixels along a side, and in a frame.
const LONGEST_SIDE: usize = 1 << 15;
const MOST_PIXELS: usize = 1 << 27;
/// BT.601's shares of red and blue in luma.
pub const RED: f32 = 0.299;
pub const BLUE: f32 = 0.114;

/// A video's array: (time, height, width, channel), of bytes or of little-endian 16-bit values.
pub fn video_info(height: usize, width: usize, channels: usize, deep: bool, rate: (usize, usize)) -> io::Result<Info> {
    if !(1..=LONGEST_SIDE).contains(&height) || !(1..=LONGEST_SIDE).contains(&width) || width * height > MOST_PIXELS {
        return Err(bad(format!(
            "its frames are {width}×{height}; a side may be from 1 to {LONGEST_SIDE}, and a frame {MOST_PIXELS} pixels"
        )));
    }
    let dtype = if deep { Dtype::Uint16 } else { Dtype::Uint8 };
    let mut info = Info::new(Shape::new([0, height, width, channels]).growing(0), Encoding::new(dtype, false));
    info.labels.axis_names = ["time", "height", "width", "channel"].map(String::from).into();
    info.labels.peak = Some(if deep { 65_535.0 } else { 255.0 });
    let rate = u32::try_from(rate.0).ok().zip(u32::try_from(rate.1).ok());
    info.labels.frame_rate = Some(rate.filter(|rate| rate.0 > 0 && rate.1 > 0).unwrap_or((25, 1)));
    Ok(info)
}

/// Counts what is read, since the decoder does not tell a cut frame from the end.
struct Counted(BufReader<Bytes>, Arc<AtomicUsize>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| {
            self.1.fetch_add(count, Ordering::Relaxed);
        })
    }
}

/// The frames of a stream, as the bytes of [`video_info`].
pub struct Frames {
    decoder: Decoder<Counted>,
    consumed: Arc<AtomicUsize>,
    depth: usize,
    full_range: bool,
    frame: io::Cursor<Vec<u8>>,
    pub info: Info,
}

fn fault(error: y4m::Error) -> io::Error {
    match error {
        y4m::Error::EOF => io::ErrorKind::UnexpectedEof.into(),
        y4m::Error::IoError(error) => error,
        y4m::Error::UnknownColorspace => {
            io::Error::new(io::ErrorKind::Unsupported, "its colour space is not one that is read natively")
        }
        other => bad(format!("the y4m stream is corrupt: {other}")),
    }
}

/// The first line, and no more.
pub fn read_header(bytes: &mut dyn Read) -> io::Result<Vec<u8>> {
    let mut header = Vec::new();
    while header.len() < LONGEST_HEADER && !header.ends_with(b"\n") && bytes.take(1).read_to_end(&mut header)? > 0 {}
    Ok(header)
}

/// Whether a stream with this header is one for [`Frames`] and not for ffmpeg.
pub fn is_native(header: &[u8]) -> bool {
    let opened = Frames::open(Box::new(io::Cursor::new(header.to_vec())));
    !opened.is_err_and(|error| error.kind() == io::ErrorKind::Unsupported)
}

impl Frames {
    pub fn open(mut bytes: Bytes) -> io::Result<Self> {
        let header = read_header(&mut bytes)?;
        // The decoder allocates a frame as it opens, so the size is checked first.
        let text = String::from_utf8_lossy(&header).into_owned();
        let side = |letter| {
            text.split_whitespace()
                .rev()
                .find_map(|field| field.strip_prefix(letter))
                .and_then(|side| side.parse().ok())
                .unwrap_or(0)
        };
        let (height, width) = (side('H'), side('W'));
        video_info(height, width, 1, false, (1, 1))?;
        // The `y4m` crate lacks grey of 16 bits, which lies as that of 12 does.
        let header = text.replace(" Cmono16", " Cmono12").into_bytes();
        let consumed = Arc::default();
        let counted = Counted(BufReader::new(Box::new(io::Cursor::new(header).chain(bytes))), Arc::clone(&consumed));
        let decoder = guarded(|| Decoder::new(counted).map_err(fault))?;
        let rate = decoder.get_framerate();
        let grey = matches!(decoder.get_colorspace(), Colorspace::Cmono | Colorspace::Cmono12);
        let info = video_info(
            decoder.get_height(),
            decoder.get_width(),
            if grey { 1 } else { 3 },
            decoder.get_bit_depth() > 8,
            (rate.num, rate.den),
        )?;
        Ok(Self {
            depth: if text.contains(" Cmono16") { 16 } else { decoder.get_bit_depth() },
            decoder,
            consumed,
            full_range: text.contains("XCOLORRANGE=FULL"),
            frame: io::Cursor::default(),
            info,
        })
    }

    fn decode(&mut self) -> io::Result<()> {
        use Colorspace::*;
        let width = self.decoder.get_width();
        let height = self.decoder.get_height();
        let depth = self.depth;
        let (across, down) = match self.decoder.get_colorspace() {
            C444 | C444p10 | C444p12 => (0, 0),
            C422 | C422p10 | C422p12 => (1, 0),
            _ => (1, 1),
        };
        let len = self.info.slice_bytes();
        let rgb = self.frame.get_mut();
        rgb.clear();
        self.consumed.store(0, Ordering::Relaxed);
        let frame = match self.decoder.read_frame() {
            // A part of a frame is passed on as a part of a slice, which the reader reports.
            Err(y4m::Error::EOF) => {
                rgb.resize(self.consumed.load(Ordering::Relaxed).min(len - 1), 0);
                return Ok(());
            }
            other => other.map_err(fault)?,
        };
        let stored = Encoding::new(if depth > 8 { Dtype::Uint16 } else { Dtype::Uint8 }, false);
        let row = |plane: &[u8], at: usize, values: &mut [f32]| {
            stored
                .decode(&plane[at * values.len() * stored.dtype.size()..][..values.len() * stored.dtype.size()], values)
        };
        let white = if depth > 8 { 65_535.0 } else { 255.0 };
        let step = (1 << (depth - 8)) as f32;
        let top = ((1 << depth) - 1) as f32;
        let grey = frame.get_u_plane().is_empty();
        let (black, luma_gain, chroma_gain) = if self.full_range || grey {
            (0.0, white / top, white / top)
        } else {
            (16.0 * step, white / 219.0 / step, white / 224.0 / step)
        };
        let mut y = vec![0.0; width];
        let mut u = vec![0.0; width.div_ceil(1 << across)];
        let mut v = vec![0.0; width.div_ceil(1 << across)];
        let mut pixels = vec![[0.0_f32; 3]; width];
        for line in 0..height {
            row(frame.get_y_plane(), line, &mut y);
            for y in &mut y {
                *y = (*y - black) * luma_gain;
            }
            if grey {
                encode_as(stored.dtype, &y, rgb);
                continue;
            }
            row(frame.get_u_plane(), line >> down, &mut u);
            row(frame.get_v_plane(), line >> down, &mut v);
            for (x, pixel) in pixels.iter_mut().enumerate() {
                let blue = (u[x >> across] - 128.0 * step) * chroma_gain * 2.0 * (1.0 - BLUE);
                let red = (v[x >> across] - 128.0 * step) * chroma_gain * 2.0 * (1.0 - RED);
                *pixel = [y[x] + red, y[x] - (RED * red + BLUE * blue) * (1.0 / (1.0 - RED - BLUE)), y[x] + blue];
            }
            encode_as(stored.dtype, pixels.as_flattened(), rgb);
        }
        Ok(())
    }
}

impl Read for Frames {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.frame.position() == self.frame.get_ref().len() as u64 {
            self.frame.set_position(0);
            guarded(|| self.decode())?;
        }
        self.frame.read(buffer)
    }
}
