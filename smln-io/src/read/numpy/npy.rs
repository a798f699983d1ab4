//! The header of NumPy's `.npy`, versions 1 to 3, Python 2's long integers included.

use std::io::{self, Read};

use smln_core::{Layout, Shape};
use smln_stream::{Dtype, Encoding, Info};

use crate::error::bad;

pub const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit is 10,000; this leaves room for any structured type, to refuse it by name.
const LONGEST_HEADER: usize = 1 << 20;

pub struct NpyHeader {
    /// Or what the type is, if it is not real.
    pub encoding: Result<Encoding, String>,
    pub shape: Vec<usize>,
    pub layout: Layout,
    /// The bytes before the data.
    pub len: u64,
}

/// A type as NumPy writes it, such as `<f4`, or else what kind of type it is.
pub fn parse_type(code: &str) -> Result<Encoding, String> {
    let bare = code.trim_start_matches(['<', '>', '|', '=']);
    let big_endian = code.starts_with('>') || (!code.starts_with('<') && cfg!(target_endian = "big"));
    bare.parse::<Dtype>().map(|dtype| Encoding::new(dtype, big_endian)).map_err(|_| match bare.chars().next() {
        Some('c') => "complex".into(),
        Some('S' | 'U' | 'a') => "text".into(),
        Some('O') => "of Python objects".into(),
        Some('V' | '[') => "structured".into(),
        Some('M' | 'm') => "of dates or times".into(),
        Some('f') if bare == "f16" || bare == "f12" => {
            "of extended precision, whose layout depends on the machine".into()
        }
        _ => format!("of the unknown type {code:?}"),
    })
}

/// The text after a key of the header's dictionary. The last match is taken for `shape` and
/// `fortran_order`, which NumPy writes after any field names that could imitate them.
fn value_of<'a>(text: &'a str, key: &str) -> io::Result<&'a str> {
    let starts = ['\'', '"'].into_iter().filter_map(|quote| {
        let pattern = format!("{quote}{key}{quote}");
        (if key == "descr" { text.find(&pattern) } else { text.rfind(&pattern) }).map(|at| at + pattern.len())
    });
    let value = starts.filter_map(|start| text[start..].trim_start().strip_prefix(':')).next();
    value.map(str::trim_start).ok_or_else(|| bad(format!("the .npy header has no {key}")))
}

fn parse_shape(text: &str) -> Option<Vec<usize>> {
    let (lens, _) = text.strip_prefix('(')?.split_once(')')?;
    let lens = lens.trim().strip_suffix(',').unwrap_or(lens.trim());
    lens.split(',').filter(|_| !lens.is_empty()).map(|len| len.trim().trim_end_matches('L').parse().ok()).collect()
}

impl NpyHeader {
    pub fn read(reader: &mut dyn Read) -> io::Result<Self> {
        let mut start = [0; 8];
        reader.read_exact(&mut start)?;
        if !start.starts_with(MAGIC) || !(1..=3).contains(&start[6]) {
            return Err(bad("it is not a .npy array of version 1, 2 or 3"));
        }
        let mut len = [0; 4];
        let width = if start[6] == 1 { 2 } else { 4 };
        reader.read_exact(&mut len[..width])?;
        let len = u32::from_le_bytes(len) as usize;
        if len > LONGEST_HEADER {
            return Err(bad(format!("the .npy header claims {len} bytes; the limit is {LONGEST_HEADER}")));
        }
        let mut text = vec![0; len];
        reader.read_exact(&mut text)?;
        let text = String::from_utf8_lossy(&text);
        let descr = value_of(&text, "descr")?;
        let code = descr.strip_prefix(['\'', '"']).and_then(|quoted| quoted.split(['\'', '"']).next());
        let layout = match value_of(&text, "fortran_order")? {
            value if value.starts_with("True") => Layout::Fortran,
            value if value.starts_with("False") => Layout::C,
            _ => return Err(bad("the .npy header's fortran_order is neither True nor False")),
        };
        let shape = parse_shape(value_of(&text, "shape")?)
            .ok_or_else(|| bad("the .npy header's shape is not a list of lengths"))?;
        if shape.len() > Shape::MAX_ORDER {
            return Err(bad(smln_core::Error::AxisCount { found: shape.len() }));
        }
        Ok(Self {
            encoding: code.map_or(Err("structured".into()), parse_type),
            shape,
            layout,
            len: (8 + width + len) as u64,
        })
    }

    pub fn info(&self) -> io::Result<Info> {
        let encoding = self
            .encoding
            .clone()
            .map_err(|kind| bad(format!("the array is {kind}; only real numbers can be compressed")))?;
        Ok(Info::new(Shape::new(&self.shape).with_layout(self.layout), encoding))
    }
}

/// The header of a little-endian array.
pub fn header_bytes(dtype: Dtype, shape: &[usize], layout: Layout) -> Vec<u8> {
    let lens: Vec<String> = shape.iter().map(usize::to_string).collect();
    let order = if dtype.size() == 1 { '|' } else { '<' };
    let fortran = if layout == Layout::C { "False" } else { "True" };
    let comma = if shape.len() == 1 { "," } else { "" };
    let text = format!(
        "{{'descr': '{order}{}', 'fortran_order': {fortran}, 'shape': ({}{comma}), }}",
        dtype.code(),
        lens.join(", ")
    );
    let len = (text.len() + 11).next_multiple_of(64) - 10;
    [MAGIC, &[1, 0], &(len as u16).to_le_bytes(), format!("{text:<0$}\n", len - 1).as_bytes()].concat()
}
