//! The header of Matrix Market files.

use std::io;
use std::path::Path;

use super::lines::Lines;
use crate::error::bad;

#[derive(Clone, Copy)]
pub struct Market {
    /// Whether values come without indices, column by column.
    pub is_dense: bool,
    /// Whether indices come without values, which are all 1.
    pub is_pattern: bool,
    /// If only one triangle is stored, the factor that gives the other.
    pub mirror: Option<f64>,
}

impl Market {
    /// `None` unless the file starts with the format's banner.
    pub fn of(path: &Path) -> io::Result<Option<Self>> {
        let banner = Lines::first_line(path)?.to_lowercase();
        let Some(words) = banner
            .trim_start()
            .strip_prefix('%')
            .and_then(|rest| rest.trim_start_matches('%').strip_prefix("matrixmarket"))
        else {
            return Ok(None);
        };
        let unknown = || bad(format!("line 1: the Matrix Market kind {:?} is not read", words.trim()));
        let ["matrix", format @ ("array" | "coordinate"), field, symmetry] =
            words.split_whitespace().collect::<Vec<_>>()[..]
        else {
            return Err(unknown());
        };
        let is_pattern = match field {
            "real" | "double" | "integer" | "unsigned-integer" => false,
            "pattern" if format == "coordinate" => true,
            "complex" => return Err(bad("the Matrix Market array is complex; only real numbers can be compressed")),
            _ => return Err(unknown()),
        };
        let mirror = match symmetry {
            "general" => None,
            "symmetric" | "hermitian" => Some(1.0),
            "skew-symmetric" => Some(-1.0),
            _ => return Err(unknown()),
        };
        Ok(Some(Self { is_dense: format == "array", is_pattern, mirror }))
    }

    /// The first row that is stored of a dense matrix's column.
    pub fn first_row(self, column: usize) -> usize {
        self.mirror.map_or(0, |factor| column + usize::from(factor < 0.0))
    }

    /// Reads the line after the comments: the shape, and the number of entries that are stored.
    pub fn sizes(self, lines: &mut Lines) -> io::Result<(Vec<usize>, usize)> {
        let mut sizes = lines.counts(if self.is_dense { 2 } else { 3 }, "the sizes of the Matrix Market array")?;
        if self.mirror.is_some() && sizes[0] != sizes[1] {
            return Err(lines.fault("a symmetric matrix must be square"));
        }
        let side = sizes[0].saturating_sub(self.first_row(0));
        let count = match self.mirror {
            _ if !self.is_dense => sizes.remove(2),
            Some(_) => side.saturating_mul(side + 1) / 2,
            None => sizes[0].saturating_mul(sizes[1]),
        };
        Ok((sizes, count))
    }
}
